"""Focusing in the frequency domain: an extended range-Doppler algorithm, in blocks."""
