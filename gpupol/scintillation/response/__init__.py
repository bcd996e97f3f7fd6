"""Impulse responses under scintillation."""
