"""The checks of every step in a chain, judged as if each step had been computed on its own.

A later step may read an earlier one in overlapping windows, or only in part. If what it read
passes a check, that stands. If not, more of the step is read, until it passes or is whole.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gpupol.engine import findings
from gpupol.engine.findings import Found
from gpupol.engine.sources import Noted, Source, Summary
from gpupol.engine.tiling import Window, tiles
from gpupol.errors import GpupolError

ReadTotals = Callable[[Source, Sequence[Window]], list[np.ndarray]]


def checked_steps(source: Source) -> dict[str, Source]:
    """The steps that have a summary, by its name, earliest first."""
    steps = reversed(list(source.walk()))
    return {step.summary.name: step for step in steps if step.summary and step.summary.name}


def check_names(source: Source) -> list[str]:
    """Also those of results that the user has changed, whose checks run in their own graphs."""
    outside = [name for step in source.walk() for name in step.outside_checks]
    return list(dict.fromkeys([*outside, *checked_steps(source)]))


def verify_inputs(source: Source) -> None:
    for stamp in dict.fromkeys(step.stamp for step in source.walk() if step.stamp):
        stamp.verify()


def totals_by_window(name: str, noted: Iterable[Noted]) -> dict[Window, np.ndarray]:
    return {window: totals for task in noted for check, window, totals in task if check == name}


def summarise(summary: Summary, totals: Iterable[np.ndarray]) -> Found:
    return summary.finish(np.sum(list(totals), axis=0))


def judge(step: Source, seen: Mapping[Window, np.ndarray], read: ReadTotals) -> Found | None:
    """What the step's summary gives for the whole, or None if a part was enough to pass it."""
    summary = step.summary
    assert summary is not None
    if covers_once(list(seen), step.shape):
        return summarise(summary, seen.values())
    if (found := findings.known(summary.name)) is not None:
        return found
    windows = tiles(step.shape, step.tile)
    totals: list[np.ndarray] = []
    while len(totals) < len(windows):
        if _passes(summary, [*seen.values(), *totals]):
            return None
        totals += read(step, windows[len(totals) : 4 * len(totals) + 1])
    return summarise(summary, totals)


def _passes(summary: Summary, totals: list[np.ndarray]) -> bool:
    with suppress(GpupolError):
        return bool(totals) and not summarise(summary, totals).get("warnings")
    return False


def covers_once(windows: Sequence[Window], shape: tuple[int, int]) -> bool:
    """Windows inside a grid tile it if their areas add up, and only its corners are unpaired."""
    corners: set[tuple[int, int]] = set()
    for top, bottom, left, right in (window for window in windows if window.shape.area):
        corners ^= {(top, left), (top, right), (bottom, left), (bottom, right)}
    area = sum(window.shape.area for window in windows)
    return area == shape[0] * shape[1] and corners == {(0, 0), (0, shape[1]), (shape[0], 0), shape}


def earlier_warnings(source: Source) -> list[str]:
    """Those that the checks of the earlier steps have given so far."""
    own = source.summary and source.summary.name
    found = (findings.known(name) or {} for name in check_names(source) if name != own)
    return [text for one in found for text in one.get("warnings", ())]


def concluded(attrs: Mapping[str, Any], source: Source, totals: Sequence[Any]) -> dict[str, Any]:
    """A result's attributes once all its blocks are made. `totals` has those of each block.

    The source's summary may refuse them.
    """
    for step in source.walk():
        step.release()
    if earlier := earlier_warnings(source):
        attrs = findings.with_found(attrs, {"warnings": earlier})
    if source.summary is None:
        return dict(attrs)
    found = summarise(source.summary, totals)
    findings.receive(source.summary.name, found)
    return findings.with_found(attrs, found)
