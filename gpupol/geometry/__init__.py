"""The Earth, the rays, the thin shell, and where they fall in an image and its spectrum."""
