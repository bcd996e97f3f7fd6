"""Compiles and runs the CUDA path with no GPU. docs/gpu.md describes the three layers.

Nothing is imported here, because the emulated driver must be in place before CuPy is loaded.
"""
