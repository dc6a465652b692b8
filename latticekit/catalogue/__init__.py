"""Catalogues of generating vectors, and the HDF5 file that holds one."""
