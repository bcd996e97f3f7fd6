"""Maps for GIS tools: GeoTIFF and NetCDF."""
