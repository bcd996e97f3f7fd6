"""Whether a scene is rotated, from quad-, dual- or single-pol data."""
