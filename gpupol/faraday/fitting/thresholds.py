"""What decides the map's form and its warnings, each with where it came from."""

LEAST_STRUCTURE_DEG = 0.1
"""Smaller structure is not followed. Judgement: left in, it leaks -49 dB of HH + VV."""
STRUCTURE_WARNING_DEG = 0.3
"""Structure that the map leaves gets a warning from here. Derived: it leaks -40 dB."""
FALSE_STRUCTURE = 1e-3
"""The chance that noise passes for structure anywhere in a scene. Judgement."""
CORRELATION_ALLOWANCE = 1.2
"""How much more a mean of cells scatters if they share speckle, as an oversampled image's do.
Derived for a correlation of 0.1 with each of four neighbours; 10x10 looks give about half that."""
SHARED_DEVIATIONS = 4.0
"""For the correlation between cells' residuals. Derived: noise passes once in 30,000 scenes."""
OUTLYING_DEVIATIONS = 3.0
"""A cell this far from the map may belong to a patch. The usual limit, as for --reject."""
FEWEST_PATCH_CELLS = 20
"""Judgement: fewer cells are a building or a ship. The synthetic aperture spreads any feature of
the ionosphere over kilometres, which is hundreds of cells."""
AGREEING_SHARE = 1 / 3
"""Of a patch's cells. Judgement: steep edges agree with neither side, and junk hardly ever."""
ROUGH_VARIANCE_RATIO = 2.0
"""Of 25 cells' residuals over their noise. Derived: chi-squared passes it 2 times in 1,000."""
LEAST_USED_SHARE = 0.75
"""Judgement: --reject 2 keeps 95% of normal residuals, so keeping this few has another cause."""

WELL_KNOWN_DEG = 3.0
"""A map that is less certain is called extrapolated. The rotation that biomass retrieval
tolerates, as on the report page."""
FAR_WORSE = 5.0
"""It must also be this many times less certain than where cells were used. Judgement."""

CELLS_PER_TERM = 3
"""A polynomial drops terms until each has this many cells. Judgement."""
WORST_CONDITION = 1e10
"""And until its normal matrix is this well conditioned. Derived: float64 then keeps six digits."""

UNWRAP_NOISE_DEG = 4.0
"""Cells are averaged down to this noise before unwrapping. Derived: a step of 45° between two
such nodes is then eight deviations."""
UNWRAP_FLOOR_DEG = 3.0
"""Cells better than this count alike there, so that one bright cell cannot lead. Judgement."""
