"""`xarray.open_dataset(path, engine="gpupol")`. xarray imports this whenever it opens anything."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

import gpupol


class _LazyArray(BackendArray):
    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        # The caller may itself be a dask task.
        return np.asarray(self._array[key].compute(scheduler="synchronous"))


class GpupolBackend(BackendEntrypoint):
    description = "Open NISAR, BIOMASS, ALOS and other polarimetric SAR products with gpupol"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        dataset = gpupol.open(filename_or_obj, **options)
        dataset = dataset.drop_vars(drop_variables or (), errors="ignore")
        for name, array in dataset.data_vars.items():
            if array.chunks:
                chunks = dict(zip(array.dims, array.data.chunksize, strict=True))
                lazy = indexing.LazilyIndexedArray(_LazyArray(array.data))
                encoding = {**array.encoding, "preferred_chunks": chunks}
                dataset[name] = xr.Variable(array.dims, lazy, array.attrs, encoding)
        return dataset
