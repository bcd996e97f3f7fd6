"""Stored 2-D arrays of which any window can be read."""
