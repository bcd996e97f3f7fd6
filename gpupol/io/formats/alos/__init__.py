"""ALOS products in the CEOS format."""
