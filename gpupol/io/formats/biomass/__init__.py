"""ESA BIOMASS level 1a single-look complex products (SCS)."""
