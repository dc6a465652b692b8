"""Decisions only: which lattice and maps come next, and when an error can be believed. Nothing here evaluates."""
