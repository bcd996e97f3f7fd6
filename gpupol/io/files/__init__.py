"""Paths, locks, staged outputs, and the container formats that products share."""
