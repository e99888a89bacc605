"""The light behind the LCD, for any drive of the zones.

A zone lights its own rectangle, blurred as a `Profile` says. The panel's walls are mirrors, so
equal levels give even light.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

from .light import Light, strips
from .profile import ASSUMED, Profile

_REACH_SIGMAS = 6  # further zones give under a billionth of the light
_MIN_SAMPLES_A_ZONE = 4

_erf = np.vectorize(math.erf, otypes=[float])
_thread_pools = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """The matrices are small. On a busy PC, BLAS's threads spend far longer on waiting."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


def axis_weights(position: Light, zones: int, sigma_zones: float) -> Light:
    """Along one axis, the share of the light at each position that comes from each zone."""
    reach = math.ceil(_REACH_SIGMAS * sigma_zones)
    edges = np.floor(position).astype(int)[:, None] + np.arange(-reach, reach + 2)
    shares = np.diff(_erf((edges - position[:, None]) / (sigma_zones * math.sqrt(2))))
    folded = edges[:, :-1] % (2 * zones)  # a source beyond a wall is a real zone's mirror image
    sources = np.minimum(folded, 2 * zones - 1 - folded)
    weights = np.zeros((len(position), zones))
    np.add.at(weights, (np.arange(len(position))[:, None], sources), shares)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def centres(samples: int, zones: int) -> Light:
    """The positions of samples that cover an axis, in zone pitches."""
    return (np.arange(samples) + 0.5) * zones / samples


@lru_cache(maxsize=8)
def _weights(
    profile: Profile, grid: tuple[int, ...], shape: tuple[int, ...], dtype: type
) -> tuple[Light, Light]:
    """Height x (Gaussians x rows), and Gaussians x cols x width."""
    (rows, cols), (height, width) = grid, shape
    total = sum(each.share for each in profile.gaussians)
    down = [
        each.share / total * axis_weights(centres(height, rows), rows, each.sigma_y_zones)
        for each in profile.gaussians
    ]
    across = [
        axis_weights(centres(width, cols), cols, each.sigma_x_zones).T for each in profile.gaussians
    ]
    return np.hstack(down).astype(dtype), np.array(across, dtype)


class Spread:
    """The light that a grid of zones casts on a grid of pixels."""

    def __init__(
        self, profile: Profile, grid: tuple[int, ...], shape: tuple[int, ...], dtype: type = float
    ) -> None:
        self._down, self._across = _weights(profile, grid, shape, dtype)

    def light(self, drive: Light) -> Light:
        """The light behind each pixel, from the zones' drive (0 to 1)."""
        return self._down @ self._widened(drive)

    def in_strips(self, drive: Light) -> Iterator[tuple[slice, Light]]:
        """`light`, a few lines at a time."""
        widened = self._widened(drive.astype(self._down.dtype))
        for lines in strips(len(self._down), widened.shape[1]):
            yield lines, self._down[lines] @ widened

    def gather(self, values: Light) -> Light:
        """For each zone, the sum of the pixels' `values`, weighted by its light on them."""
        gaussians, _, width = self._across.shape
        bands = (self._down.T @ values).reshape(gaussians, -1, width)
        sums: Light = (bands @ self._across.swapaxes(1, 2)).sum(axis=0)
        return sums

    def _widened(self, drive: Light) -> Light:
        return (drive @ self._across).reshape(-1, self._across.shape[2])


def backlight(drive: Light, height: int, width: int, profile: Profile = ASSUMED) -> Light:
    return Spread(profile, drive.shape, (height, width)).light(drive)


def resolve_zones(picture: Light, rows: int, cols: int) -> Light:
    """Repeat the pixels of a small picture, so that the model is sampled across every zone."""
    for axis, zones in enumerate((rows, cols)):
        repeats = math.ceil(_MIN_SAMPLES_A_ZONE * zones / picture.shape[axis])
        if repeats > 1:
            picture = picture.repeat(repeats, axis)
    return picture
