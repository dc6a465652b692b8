"""How good a lattice is, and why."""
