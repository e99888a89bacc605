"""What a file's codes mean: transfer curves and primaries, by their numbers in ITU-T H.273."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..errors import ToolError
from .light import Light, brightest, srgb_light

DEFAULT_PEAK_NITS = 1000
PEAK_NITS = (1, 10_000)  # PQ ends there

PQ, HLG = 16, 18  # H.273 table 3
_GAMMAS = {4: 2.2, 5: 2.8, 8: 1.0}  # any other curve is taken as sRGB

# x and y of red, green and blue (H.273 table 2). Any others are taken as sRGB's.
_SRGB = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
_WIDE_PRIMARIES = {
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),  # BT.2020
    12: ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060)),  # Display P3
}
_D65 = (0.3127, 0.3290)


def check_peak(peak_nits: float) -> None:
    low, high = PEAK_NITS
    if not low <= peak_nits <= high:
        raise ToolError(f"the peak must be from {low} to {high} nit, not {peak_nits:g}")


@dataclass(frozen=True)
class Colour:
    """The default is sRGB."""

    transfer: int = 13
    primaries: int = 1
    peak_nits: float = DEFAULT_PEAK_NITS  # the light of a full level, for PQ and HLG
    gamma: float | None = None  # a plain power, in place of `transfer`

    @property
    def is_hdr(self) -> bool:
        return self.transfer in (PQ, HLG)

    @property
    def is_srgb_curve(self) -> bool:
        return not (self.gamma or self.transfer in _GAMMAS or self.is_hdr)

    @property
    def mixes(self) -> bool:
        """Whether a component's light depends on the other two."""
        return self.is_hdr or self.primaries in _WIDE_PRIMARIES

    @lru_cache(maxsize=8)  # noqa: B019  (equal colours share an entry)
    def table(self, white: int) -> Light:
        """The light of each code up to `white`, before `mix`."""
        signal: Light = np.arange(white + 1) / white
        if gamma := self.gamma or _GAMMAS.get(self.transfer):
            light = signal**gamma
        elif self.transfer == PQ:
            light = _pq_nits(signal) / self.peak_nits
        else:
            light = _hlg_scene(signal) if self.transfer == HLG else srgb_light(signal)
        return light.astype(np.float32)

    def mix(self, light: Light) -> Light:
        """3 x N of `table`'s light as the panel shows it: in sRGB's primaries, from 0 to 1."""
        if self.transfer == HLG:
            luminance = _to_xyz(self.primaries)[1] @ light
            light = light * np.maximum(luminance, 1e-12) ** (_hlg_gamma(self.peak_nits) - 1)
        if self.primaries in _WIDE_PRIMARIES:
            light = np.maximum(_to_srgb_primaries(self.primaries) @ light, 0)
        # One factor for all three keeps the hue of what is too bright.
        shown: Light = light / np.maximum(brightest(*light), 1)
        return shown


def _pq_nits(signal: Light) -> Light:
    """BT.2100 table 4."""
    m1, m2, c1, c2, c3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128
    root = signal ** (1 / m2)
    nits: Light = 10_000 * (np.maximum(root - c1, 0) / (c2 - c3 * root)) ** (1 / m1)
    return nits


def _hlg_scene(signal: Light) -> Light:
    """BT.2100 table 5: the inverse of the camera's curve."""
    a = 0.17883277
    b, c = 1 - 4 * a, 0.5 - a * math.log(4 * a)
    return np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - c) / a) + b) / 12)


def _hlg_gamma(peak_nits: float) -> float:
    """The system gamma, from the notes to BT.2100 table 5."""
    if 400 <= peak_nits <= 2000:
        return 1.2 + 0.42 * math.log10(peak_nits / 1000)
    return 1.2 * math.pow(1.111, math.log2(peak_nits / 1000))


@lru_cache
def _to_xyz(primaries: int) -> Light:
    *columns, white = (
        (x / y, 1, (1 - x - y) / y) for x, y in (*_WIDE_PRIMARIES.get(primaries, _SRGB), _D65)
    )
    unscaled = np.array(columns).T
    matrix: Light = (unscaled * np.linalg.solve(unscaled, white)).astype(np.float32)
    return matrix


@lru_cache
def _to_srgb_primaries(primaries: int) -> Light:
    return np.linalg.solve(_to_xyz(1), _to_xyz(primaries))
