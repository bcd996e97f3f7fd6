"""Streaming: one task reads its block, runs the fused kernels on it, and hands it on.

A lazy Dataset holds ordinary dask arrays, each of which remembers its source. An operation or
`write` finds that source again and fuses with it, as it does for a plain slice. If the user has
changed an array in any other way, its chunks become dependencies of the tasks instead. In-memory
input is computed at once. A dask name is a hash of the source's pickle, so a source holds no state
of a run. `kept(source)` holds decoded blocks between two passes.

Scene-wide results ride along as a `Summary`. Each block adds a few totals, and a function with no
side effects turns their sum into attributes, warnings or an error. The engine gathers the totals of
every step in a chain. If a later step read only part of an earlier one, and those totals would warn
or be refused, it reads more until they pass or are exact. In a lazy graph, the last block that dask
needs waits for that verdict.
"""

from gpupol.engine.budget import block_pixels
from gpupol.engine.cache import kept
from gpupol.engine.checks import concluded
from gpupol.engine.datasets import source_of, to_dataset
from gpupol.engine.scheduling import each_block
from gpupol.engine.sources import TOTALS, Block, Derived, Source, Summary, totals_of
from gpupol.engine.stored import Raster, Stored
from gpupol.engine.tiling import Window, plan_tile, tiles

__all__ = [
    "TOTALS",
    "Block",
    "Derived",
    "Raster",
    "Source",
    "Stored",
    "Summary",
    "Window",
    "block_pixels",
    "concluded",
    "each_block",
    "kept",
    "plan_tile",
    "source_of",
    "tiles",
    "to_dataset",
    "totals_of",
]
