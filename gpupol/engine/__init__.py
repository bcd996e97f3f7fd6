"""Streaming: one task reads its block, runs the fused kernels on it, and hands it on."""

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
