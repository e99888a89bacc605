"""The light-spread model, and the figures that it gives for any set of zone levels.

A zone lights its own rectangle, blurred by a Gaussian. The panel's walls are mirrors, so equal
levels give even light. The LCD opens each pixel as far as the light behind it calls for,
between 1/CONTRAST and fully open. The constants are assumed, not measured on a panel.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .light import Levels, Light, demand, from_levels

SPREAD_ZONES = 0.5  # standard deviation of the blur, in zone pitches
CONTRAST = 1000
_REACH_ZONES = 3  # further zones give under a billionth of the light
_MIN_SAMPLES_A_ZONE = 4


@dataclass(frozen=True)
class Figures:
    """Fractions from 0 to 1."""

    clipping: float  # of the picture's light, what the backlight is too dim to give
    leakage: float  # unwanted light in the blacks, against a backlight that is fully on
    power_saved: float  # against a backlight that is fully on

    def __str__(self) -> str:
        return (
            f"clipping {self.clipping:.2%}, leakage {self.leakage:.1%}, "
            f"power saved {self.power_saved:.1%}"
        )


@lru_cache(maxsize=8)
def spread_weights(samples: int, zones: int) -> Light:
    """Along one axis, the share of each sample's light that comes from each zone."""
    position = (np.arange(samples) + 0.5) * zones / samples
    erf = np.vectorize(math.erf)
    scale = SPREAD_ZONES * math.sqrt(2)
    weights = np.zeros((samples, zones))
    for offset in range(-_REACH_ZONES, _REACH_ZONES + 1):
        source = position.astype(int) + offset
        share = erf((source + 1 - position) / scale) - erf((source - position) / scale)
        folded = source % (2 * zones)  # a source beyond a wall is a real zone's mirror image
        weights[np.arange(samples), np.minimum(folded, 2 * zones - 1 - folded)] += share
    weights /= weights.sum(axis=1, keepdims=True)
    weights.flags.writeable = False
    return weights


def backlight(drive: Light, height: int, width: int) -> Light:
    """The light behind each pixel, from the zones' drive (0 to 1)."""
    rows, cols = drive.shape
    return spread_weights(height, rows) @ drive @ spread_weights(width, cols).T


def displayed(wanted: Light, behind: Light) -> Light:
    """What comes through the LCD."""
    return np.clip(wanted, behind / CONTRAST, behind)


def resolve_zones(picture: Light, rows: int, cols: int) -> Light:
    """Repeat the pixels of a small picture, so that the model is sampled across every zone."""
    for axis, zones in enumerate((rows, cols)):
        repeats = math.ceil(_MIN_SAMPLES_A_ZONE * zones / picture.shape[axis])
        if repeats > 1:
            picture = picture.repeat(repeats, axis)
    return picture


def measure(picture: Light, levels: Levels) -> Figures:
    """Judge `levels` as a backlight for `picture`, pixel by pixel."""
    drive = from_levels(levels)
    wanted = resolve_zones(demand(picture), *drive.shape)
    error = displayed(wanted, backlight(drive, *wanted.shape)) - wanted
    undimmed_leak = np.maximum(1 / CONTRAST - wanted, 0)
    return Figures(
        clipping=_share(np.maximum(-error, 0), wanted),
        leakage=_share(np.maximum(error, 0), undimmed_leak),
        power_saved=1 - float(drive.mean()),
    )


def _share(part: Light, whole: Light) -> float:
    total = whole.sum(dtype=np.float64)
    return float(part.sum(dtype=np.float64) / total) if total else 0.0
