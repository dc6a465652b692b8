"""Quasi-Monte Carlo integration with randomly shifted lattice rules."""
