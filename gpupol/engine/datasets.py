"""Between sources and xarray Datasets."""

import uuid
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from gpupol import backend
from gpupol.engine import budget, checks
from gpupol.engine.cache import costly_to_read
from gpupol.engine.findings import PendingWarnings, with_found
from gpupol.engine.graph import from_dask, lazy_arrays, origin_of, token_of
from gpupol.engine.scheduling import each_block
from gpupol.engine.sources import Block, Fetched, InMemory, Source, totals_of, with_dtype
from gpupol.engine.stamps import Stamp
from gpupol.engine.tiling import Window
from gpupol.options.values import Pair

GRID = ("azimuth", "range")


class _Cropped(Source):
    """A window of a source, so that a slice of a lazy result still fuses and can be resumed."""

    cost = 0

    def __init__(self, source: Source, window: Window) -> None:
        self.inputs, self._window, self.shape = [source], window, window.shape
        self.dtypes, self.on_device = source.dtypes, source.on_device
        self.selections = ({"window": str(tuple(window))},)
        # Its blocks straddle the input's chunks. Larger ones decode fewer of those twice.
        larger = Pair(2 * source.tile.azimuth, 2 * source.tile.range)
        pays = costly_to_read(source) and budget.cache_bytes(larger) > 0
        self.tile = Pair(*map(min, larger if pays else source.tile, self.shape))

    def _within(self, window: Window) -> Window:
        top, _, left, _ = self._window
        return Window(
            window.top + top, window.bottom + top, window.left + left, window.right + left
        )

    def read(self, window: Window, fetched: Fetched) -> Block:
        block = self.inputs[0].read(self._within(window), fetched)
        self.inputs[0].note_totals(self._within(window), block)
        return {name: block[name] for name in self.dtypes}

    def load(self, window: Window, fetched: Fetched) -> Block:
        block = self.inputs[0].load(self._within(window), fetched)
        return {name: backend.current().upload(block[name], t) for name, t in self.dtypes.items()}

    def dask_keys(self, window: Window) -> list[Any]:
        return self.inputs[0].dask_keys(self._within(window))

    def bytes_held(self, window: Window) -> int:
        return self.inputs[0].bytes_held(self._within(window))


def source_of(dataset: xr.Dataset, names: Iterable[str], dtype: DTypeLike | None = None) -> Source:
    """The named 2-D variables as a source: the one that made them, if they were at most cropped."""
    arrays = {name: dataset[name].data for name in names}
    origins = {name: origin for name in arrays if (origin := origin_of(arrays[name]))}
    source: Source
    if len(origins) == len(arrays) and len({origin.part for origin in origins.values()}) == 1:
        made_by, _, _, window = next(iter(origins.values()))
        source = made_by.select({name: origin.variable for name, origin in origins.items()})
        source.stamp = made_by.stamp
        source = source if window.shape == source.shape else _Cropped(source, window)
    elif any(isinstance(array, da.Array) for array in arrays.values()):
        source = from_dask({name: _as_dask(array) for name, array in arrays.items()})
    else:
        source = InMemory(arrays)
    return source if dtype is None else with_dtype(source, dtype)


def _as_dask(array: Any) -> da.Array:
    return array if isinstance(array, da.Array) else da.from_array(array, name=False, asarray=False)


def to_dataset(
    source: Source,
    variable_attrs: Mapping[str, Mapping[str, Any]],
    attrs: Mapping[str, Any],
    *,
    dims: tuple[str, str] = GRID,
    label: str = "compute",
) -> xr.Dataset:
    """Lazy if the source is, and computed now if not. Device arrays stay on the device."""
    if not source.recipe and "operation" in (step := attrs.get("provenance") or {}):
        source.recipe = step["operation"], step.get("options")
    _identify(source)
    if source.lazy:
        arrays, attrs = lazy_arrays(source, label, _array_module(source)), _pending(source, attrs)
    else:
        arrays, attrs = _computed(source, attrs, label)
    variables: dict[str, Any] = {
        name: (dims, arrays[name], dict(variable_attrs[name])) for name in source.dtypes
    }
    for name, scalar_attrs in source.summary.scalars.items() if source.summary else ():
        variables[name] = ((), arrays[name] if source.lazy else attrs[name], dict(scalar_attrs))
    return xr.Dataset(variables, attrs=attrs)


def _identify(source: Source) -> None:
    """Stamp the files that are new to the chain, and name its new checks."""
    for step in reversed(list(source.walk())):
        if not step.inputs and step.stamp is None and step.paths():
            step.stamp = Stamp.of(step.paths())
        if step.summary and not step.summary.name:
            name = token_of((step, backend.forced())) if step.lazy else uuid.uuid4().hex
            step.summary = replace(step.summary, name=name)


def _pending(source: Source, attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    if not (names := checks.check_names(source)):
        return attrs
    texts = with_found(attrs, {"warnings": checks.earlier_warnings(source)})["warnings"]
    own = source.summary.name if source.summary else None
    return {**attrs, "warnings": PendingWarnings(texts, names, own)}


def _array_module(source: Source) -> Any:
    if not source.on_device:
        return np
    import cupy

    return cupy


def _computed(
    source: Source, attrs: Mapping[str, Any], label: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    xp, in_place = _array_module(source), backend.Placement(own_stream=False)
    with backend.current().task(in_place) if source.on_device else nullcontext():
        arrays = {name: xp.empty(source.shape, dtype) for name, dtype in source.dtypes.items()}

    def keep(window: Window, block: Block) -> Any:
        for name, array in arrays.items():
            part = block[name]
            array[window.slices] = part if source.on_device else backend.current().download(part)
        return totals_of(block)

    totals = each_block(source, keep, label, on_backend=False)
    return arrays, checks.concluded(attrs, source, totals)
