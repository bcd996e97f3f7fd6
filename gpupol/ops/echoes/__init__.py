"""The kernels that simulate and focus raw echoes."""
