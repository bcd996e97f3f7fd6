"""The survey's decisions. "Tuned" means on simulated scenes, with and without the flaw."""

FEWEST_SITES, MOST_SITES, PIXELS_PER_SITE = 8, 32, 1 << 21
"""A judgement: a site costs a stored chunk, so this is about a tenth of one more read."""
MOST_BROKEN_RUNS = 4
"""Of 16 samples, partly no-data, in a line whose spectrum is used. Derived: a margin at each end
and one gap. More gaps would copy one part of the band onto another."""
FEWEST_LINES, FEWEST_SAMPLES = 16, 32
"""A judgement: fewer give no usable spectrum."""

SCATTER_MARGIN, MODEL_MARGIN = 3.0, 0.05
"""Two eigenvalues must each stray this many deviations, and this share, in opposite directions.
Tuned: no flawless scene in several hundred is flagged."""
FAINTEST = 0.002
"""Of a typical bin's power, added to each eigenvalue. Tuned: it hides the taper's sidelobes."""
LEAST_SHARE = 3e-4
"""Of the scene's power, in one band of interference. Derived: less moves the angle under 0.02°."""
EDGE = 3.0
"""A step in power of this ratio is an edge of the band. A judgement: no window is as steep."""
SHEARED = 0.1
"""Cycles per sample by which squint slides the range band over the aperture. A judgement."""
BUMP = 1.3
"""Over the usual power, for a bin to be flagged under such squint. Tuned."""
GUARD_BINS = 2
"""Derived: half of the filter's transition band."""
LEAST_CONTRAST = 3.0
"""Largest over smallest eigenvalue in the band that is kept. Derived: noise that differs by 3 dB
between channels stays below it, and then it was the signal that was flagged."""

EMPTY = 1.5
"""Times the smallest eigenvalue, for another to be noise too. Derived: 1.8 dB between channels."""
LONGEST_DELAY = 16
"""Samples searched, in the delays' difference and sum. Derived: two channels further apart lose
over 3% of their coherence to a site's taper."""
PEAK_OVER_CHANCE = 4.5
"""For the search's peak. Derived: noise, in bins that the taper correlates, gives this in about
one search of 500, and the fit then finds it not significant."""
DELAY_DEVIATIONS = 4.5
"""Tuned: the errors come from as few as eight sites, so they have heavy tails."""
LEAST_DELAY = 0.003
"""Samples. Derived: at 435 MHz and 6 MHz of band, it moves the sub-bands' angle by about 2°."""
DELAY_THAT_BLURS = 0.15
"""Samples between two channels. Derived: less moves a cell's angle by under 0.2°, which is stated
as an error, since filtering the whole scene takes several times as long as measuring it."""
OVERSAMPLING = 3.0
"""Pixels for each independent look. A judgement, on the safe side of flight products."""
