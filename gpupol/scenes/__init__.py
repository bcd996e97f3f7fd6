"""Scenes and echoes as Datasets, and their metadata."""
