"""Rank-1 lattice rules: exact CBC construction, catalogues, and quasi-Monte Carlo integration."""

import lazy_loader

# __init__.pyi lists the public names. Each is imported on first use, so that the command line starts without numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
