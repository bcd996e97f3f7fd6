"""gpupol's own zarr store."""
