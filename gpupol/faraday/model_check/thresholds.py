"""The model check's decisions. "Tuned" means on simulated scenes, with and without the flaw."""

FEWEST_CELLS, FEWEST_CELLS_OF_PART = 8, 32
"""Judgements: the scatter of fewer sample cells gives no error to test against, and a part of the
swath is one more chance of a false alarm."""
VARIES = 1.5
"""An end of the swath with this many times the whole's leakage stands for the scene. A judgement:
less is what the ground alone makes of one distortion."""
GROSS = 0.5
"""The share of the empty combination that lies outside the residual. Derived: a phase error of 90°
on one side gives this, and beyond it the residual follows the wrong component."""
NOISE_SPREAD = 3.0
"""The residual over a cell's least eigenvalue. Derived: 4 dB between the channels' noise, and
speckle, stay below this."""
LEAKAGE_CHI_SQUARED = 35.0
"""Derived: chance passes this, with five degrees of freedom, once in 600,000. The margin is for
errors that were themselves measured."""
LEAST_CROSSTALK = 0.003
"""An amplitude, -50 dB. Derived: less mimics under 0.06°, and is not worth a warning."""
MISMATCH = 0.06
"""Allowed between the imbalances on transmit and on receive: 0.5 dB, or 3.4°. A judgement."""
COPIED, UNPREDICTED = 1e-5, 1e-3
"""HV + VH over VH - HV, in power, where one is the other negated. Derived: more than float16
leaves. And a cell's share in a third component. Derived: 2° rms inside it would give that."""

PIXELS_PER_LOOK = 2
"""A judgement, for flight products."""
BLOCK_PIXELS = 1600
"""Cells are pooled to this size. Derived: a power is then known to 4%, if oversampled 2.5 times."""
FLOOR_QUANTILE = 0.1
"""A judgement: this share of the blocks at any range is taken to be free of ambiguities."""
FLOOR_MARGIN = 1.4
"""Tuned: chance does not take a block's residual this far over the noise floor."""
MULTIPLICATIVE_NOISE = 0.01
"""Of a cell's power, allowed in its residual for quantisation and sidelobes. A judgement."""
MOST_DROPPED = 0.75
"""A judgement: the best quarter of the cells is always kept, so that there is a map."""
FAILING_WORTH_A_WARNING = 0.02
"""Of the cells. A judgement: fewer are left out in silence, as outliers are."""
SHADED = 0.03
"""Of the bright ground's signal. Derived: above this, an ambiguity of -25 dB adds a tenth."""
STRUCTURE_DEG = 8.0
"""In a scene that has ambiguities, cells this far from a plane may still be the ionosphere's. A
judgement: an ambiguity has H and V exchanged on transmit, so it reads about 45°."""

NOISE_INEQUALITY = 0.12
"""The rms assumed between the noise in HH + VV and in VH - HV, as a share: 0.5 dB. A judgement."""
NOISE_DEVIATIONS = 4.0
"""Derived: chance passes this once in 15,000."""
DARK = 10.0
"""Signal over noise. Derived: above this, 1 dB of unequal noise moves the angle under 0.4°, which
cannot be told from what distortion does."""
GROUND_BIAS_DEG = 0.1
"""Between bright and dark ground, from distortion that is too small to see. Derived from -40 dB."""
BIAS_WORTH_A_WARNING_DEG = 0.3
"""A judgement: about what the default --crosstalk adds anyway."""
