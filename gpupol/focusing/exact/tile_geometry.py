"""The patches of a tile of the image, and the pulses and samples that it is made from."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpupol.engine import Window
from gpupol.focusing.acquisition import Train
from gpupol.focusing.grid import Grid
from gpupol.focusing.image import MOST_READ, runs
from gpupol.focusing.nodes import Nodes
from gpupol.focusing.plan import Plan
from gpupol.ops.echoes.backproject import PATCH, Patches
from gpupol.options.values import Pair

_OUTLINE_ROWS = 9


def nodes_of_patches(grid: Grid, window: Window) -> Nodes:
    """Pixels every half patch, over the whole patches of the full grid that hold `window`."""
    rows, cols = PATCH
    cover = Window(
        window.top // rows, -(-window.bottom // rows), window.left // cols, -(-window.right // cols)
    )
    return Nodes.over(grid, cover.scaled(PATCH), Pair(rows // 2, cols // 2))


def patches_of(plan: Plan, nodes: Nodes) -> Patches:
    grid = nodes.grid
    start, end = grid.in_intervals(nodes.start), grid.in_intervals(nodes.end)
    ground, start, end = map(_by_patch, (np.moveaxis(nodes.ground, -1, 0), start, end))
    closest = _by_patch(np.broadcast_to(grid.range_of(nodes.samples), nodes.start.shape))
    antenna = grid.view.track.position(grid.time_of(nodes.lines[1::2]))
    antenna = np.repeat(antenna, nodes.samples.size // 2, axis=0).T
    refractivity = plan.refractivity(nodes.lines[1::2, None], nodes.samples[1::2]).ravel()

    middle = (start + end) / 2
    excess = (((ground - antenna[..., None, None]) ** 2).sum(axis=0) - closest**2) / 2
    # The pulse just outside either end still counts in part.
    span = start.min(axis=(1, 2)) - 1, end.max(axis=(1, 2)) + 1
    centres = [*ground[..., 1, 1], *antenna, closest[:, 1, 1], middle[:, 1, 1], refractivity, *span]
    places = [*_relative(ground), excess, _relative(middle), (end - start) / 2]
    return Patches(np.stack(centres, axis=1), np.stack(places, axis=1).astype(np.float32))


def _by_patch(values: np.ndarray) -> np.ndarray:
    """From (..., node row, node column) to (..., patch, 3, 3)."""
    windows = sliding_window_view(values, (3, 3), axis=(-2, -1))[..., ::2, ::2, :, :]
    return windows.reshape(*values.shape[:-2], -1, 3, 3)


def _relative(values: np.ndarray) -> np.ndarray:
    return values - values[..., 1:2, 1:2]


def spans_of(plan: Plan, train: Train, nodes: Nodes) -> list[Window]:
    """Runs of pulses in order, each with the samples it needs, which may lie beyond the echoes."""
    pulses, columns = nodes.pulses(train), nodes.columns(train)
    if not pulses:
        return []
    nearest, farthest = _range_bounds(nodes, train.position[pulses.start : pulses.stop])
    slower = 1 + plan.refractivity(nodes.lines[:, None], nodes.samples)
    nearest = (nearest * slower.min() - train.near_range) / nodes.grid.spacing
    farthest = (farthest * slower.max() - train.near_range) / nodes.grid.spacing
    reach = train.pulse.reach(plan.delay(nodes.lines[0], nodes.samples[-1]))
    spans = []
    for run in runs(Window(pulses.start, pulses.stop, 0, 0), MOST_READ):
        rows = slice(run.top - pulses.start, run.bottom - pulses.start)
        left = min(math.floor(nearest[rows].min() - reach), columns.start)
        right = max(math.ceil(farthest[rows].max() + reach) + 1, columns.stop)
        spans.append(run._replace(left=left, right=right))
    return spans


def _range_bounds(nodes: Nodes, antennas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each antenna position, the least and greatest distance to any pixel."""
    rows = np.unique(np.linspace(0, nodes.lines.size - 1, _OUTLINE_ROWS).round().astype(int))
    outline = nodes.ground[rows][:, [0, -1]]
    ranges = np.array([np.linalg.norm(antennas - y, axis=1) for y in outline.reshape(-1, 3)])
    # An antenna may pass closest between two rows of the outline.
    gap = np.linalg.norm(np.diff(outline, axis=0), axis=-1).max()
    return ranges.min(axis=0) - gap**2 / (4 * ranges.min()), ranges.max(axis=0)
