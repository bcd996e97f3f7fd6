"""Measuring a phase screen from its Faraday rotation."""
