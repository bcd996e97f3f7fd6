"""The priors and decision thresholds of self-calibration, each with its reason.

"Simulated" means chosen on Wishart cells of six land covers and on an AIRSAR scene of San
Francisco, seen through random radars. `benchmarks/calibration.py` repeats those trials.
"""

# Priors, as standard deviations. All are judgements of what a radar in orbit may have.
CROSSTALK_DB = -30.0
IMBALANCE_DB, IMBALANCE_DEG = 2.0, 30.0
CROSSTALK_DRIFT, IMBALANCE_DRIFT = 0.3, 0.1
"""The change from mid-swath to an edge, as a share of the above. Curvature has half of it."""
NOISE_DB = 1.5
"""Of each channel's noise about the common level."""
ORIENTATION_DEG = 5.0
"""Of the mean turn of the polarisation basis by the terrain's slopes."""
COMMON_ASYMMETRY = 0.003
"""Of the co- to cross-polar coherence that a whole natural scene may share."""
REFLECTOR_FAULT_DB = -40.0
"""How far a real trihedral may be from an ideal one."""

# Blocks.
MOST_BLOCKS = 8
"""Along each side. Simulated: enough for a quadratic and for outliers to be outvoted."""
BLOCK_LOOKS = 500
"""A small scene gets fewer blocks, so that their residuals stay Gaussian. A judgement."""
FEWEST_LOOKS = 100
"""In a scene. With fewer, a coherence has an error of 0.1, which is no better than the priors."""
SIGNAL_CHI_SQUARED = 120.0
"""Of a block's correlations. Derived: noise alone gives 12, so chance is under a tenth of it."""
NOISE_OVER_QUIET = 1.25
"""The most of a block's HV - VH that counts as the receiver's noise, over the lower quartile of
the scene's. A judgement, tried on simulated arcs."""
BLOCKS_FOR_A_QUADRATIC = 4
"""Derived: one more than its terms along that side."""

# Trihedrals.
SEARCH_PIXELS = 10
"""From the expected pixel. A judgement, which allows for the ionosphere's delay at P-band."""
OVER_CLUTTER_DB = 20.0
"""A judgement: the brightest speckle in that search stands about 8 dB over the mean."""

# Gates.
MOST_SCATTER = 0.05
"""Of the blocks' asymmetry. Simulated: slopes stay below it, and towns pass it."""
SURE_DEG, USABLE_DEG, SIGNIFICANT = 10.0, 20.0, 3.0
"""An imbalance is applied if its phase is known to SURE_DEG, or to USABLE_DEG and the fit with
it is better by SIGNIFICANT deviations. Simulated: without this an ideal radar is made worse."""
CROSSTALK_DEVIATIONS = 3.0
"""Of its chi-squared, by which the cross-talk must pass its prior for that to be widened.
Derived: with reciprocity alone, chance does so once in 60 times."""
NOISE_HOLDS_BELOW = 2.0
"""Reduced chi-squared, for the channels' noise to be applied. A judgement: the misfit is then no
larger than the speckle."""
NOISE_DEVIATIONS = 4.0
"""By which a channel's noise must differ, for a file to say so. Simulated: equal noise gives up to
three, and applying that turns calm water in another scene by over 1°."""
DRIFT_CHI_SQUARED = 51.2
"""R and T vary in range if their 24 range terms pass it. Derived: chance does so once in 1000."""
SET_BY_DATA = 0.5
"""A part counts as measured once its deviation is this share of the prior's. A judgement."""
COPOLAR_FLOOR_DB, COPOLAR_FLOOR_DEG = 0.2, 0.5
"""Added to the co-polar imbalance's deviation. Simulated: San Francisco needs them."""

# Warnings.
POOR_FIT = 10.0
"""Reduced chi-squared. A judgement: the residuals are then three times their sampling error."""
AMPLITUDE_CHI_SQUARED = 13.8
"""Of the two imbalances' amplitudes, against their prior. Derived: chance gives it once in 1000."""
CROSS_POLAR_DB = -2.0
"""Cross-polar over co-polar power. The six covers of Freeman and Saatchi have -5 to -12 dB."""
TRIHEDRAL_CHI_SQUARED = 25.7
"""Derived: five degrees of freedom pass it once in ten thousand times."""
