"""Exact arithmetic: mod n, and in floats of several words."""
