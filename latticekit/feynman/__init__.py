"""Feynman integrals, from the packages that pySecDec generates. docs/feynman.md describes the method."""
