"""Whole jobs that chain the stages of the science packages."""
