"""The rotation's change across an image's spectrum, and its removal."""
