"""Shrink a plane of pixels to a grid, which need not divide it and may be finer than it."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .light import Light

Number = TypeVar("Number", bound=np.number[Any])


def pool_max(plane: NDArray[Number], rows: int, cols: int) -> NDArray[Number]:
    """The brightest pixel that touches each cell. A pixel on a border counts on both sides."""
    return _max_rows(np.ascontiguousarray(_max_rows(plane, rows).T), cols).T


def pool_mean(plane: NDArray[Any], rows: int, cols: int) -> Light:
    """The mean of each cell. A pixel on a border is shared by area."""
    return _mean_rows(_mean_rows(plane, rows).T, cols).T


def _bands(length: int, count: int) -> list[tuple[int, int]]:
    """For each of `count` equal bands, the first line it touches and one past the last."""
    return [(n * length // count, -(-(n + 1) * length // count)) for n in range(count)]


def _max_rows(plane: NDArray[Number], count: int) -> NDArray[Number]:
    return np.array([plane[start:stop].max(axis=0) for start, stop in _bands(len(plane), count)])


def _mean_rows(plane: NDArray[Any], count: int) -> Light:
    band_height = len(plane) / count
    means = []
    for band, (start, stop) in enumerate(_bands(len(plane), count)):
        edges = np.arange(start, stop + 1.0)
        edges[0], edges[-1] = band * band_height, (band + 1) * band_height
        means.append(np.einsum("y,yx->x", np.diff(edges) / band_height, plane[start:stop]))
    return np.array(means)
