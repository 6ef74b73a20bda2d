"""Masked values become NaN. NumPy's own conversions drop the mask and keep what lay under it."""

from typing import Any

import numpy as np

from skfunc._numerics.arrays import Array


def is_dask(data: Any) -> bool:
    return hasattr(data, "__dask_graph__")


def unmasked(values: Any) -> Any:
    """Fill in a masked array, a Dask array or lists that hold them; pass anything else through."""
    if isinstance(values, list | tuple):
        nested = (list, tuple, np.ma.MaskedArray)
        if not any(issubclass(kind, nested) or is_dask(kind) for kind in set(map(type, values))):
            return values
        items = [unmasked(item) for item in values]
        return values if all(a is b for a, b in zip(items, values, strict=True)) else items
    if is_dask(values) and hasattr(values, "chunks"):
        values = values.compute()
    if not np.ma.isMaskedArray(values):
        return values
    data, mask = np.asarray(values.data), np.ma.getmaskarray(values)
    if not mask.any():
        return data[()]
    if data.dtype.kind in "mM":
        return np.where(mask, np.array("NaT", data.dtype), data)[()]
    return np.where(mask, np.nan, data if data.dtype.kind in "fiubc" else data.astype(object))[()]


def unmasked_array(values: Any) -> Array:
    """Convert to an array. Some objects, such as netCDF variables, convert to a masked one."""
    return np.asarray(unmasked(np.asanyarray(unmasked(values))))


def lazily_unmasked(array: Any) -> Any:
    """Fill in a Dask array chunk by chunk; its metadata need not say that chunks are masked."""
    dtype = array.dtype if array.dtype.kind == "f" else np.dtype(np.float64)
    return array.map_blocks(_filled, dtype, dtype=dtype, meta=np.empty((0,) * array.ndim, dtype))


def _filled(chunk: Any, float_type: Any) -> Array:
    return np.asarray(unmasked(chunk), dtype=float_type)
