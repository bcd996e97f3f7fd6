"""PolSARpro folders."""
