"""NISAR's HDF5 products."""
