"""Plain GeoTIFF and ENVI images, and SNAP's BEAM-DIMAP, which is made of them."""
