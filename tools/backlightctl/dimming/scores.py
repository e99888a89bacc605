"""The figures that the model gives for any set of zone levels."""

import math
from dataclasses import dataclass

import numpy as np

from .lcd import compensate, light_behind, seen
from .light import Levels, Light, brightest, checked, from_levels, from_srgb, srgb_signal
from .model import one_blas_thread, resolve_zones
from .profile import ASSUMED, Profile

BEST_PSNR_DB = 99.0  # stands for no difference


@dataclass(frozen=True)
class Figures:
    """The first three are fractions from 0 to 1. Clipping and leakage assume compensation."""

    clipping: float  # of the picture's light, what the backlight is too dim to give
    leakage: float  # unwanted light in the blacks, against a backlight that is fully on
    power_saved: float  # against a backlight that is fully on
    compensated_db: float = math.nan  # PSNR of the light seen through the 8-bit LCD picture
    uncompensated_db: float = math.nan  # and through an LCD that shows the source as it is

    def __str__(self) -> str:
        return (
            f"clipping {self.clipping:.2%}, leakage {self.leakage:.1%}, "
            f"power saved {self.power_saved:.1%}; PSNR {self.compensated_db:.1f} dB compensated, "
            f"{self.uncompensated_db:.1f} dB uncompensated"
        )


def measure(picture: Light, levels: Levels, *, profile: Profile = ASSUMED) -> Figures:
    """Judge `levels` as a backlight for `picture`, pixel by pixel."""
    drive = from_levels(levels)
    planes = np.moveaxis(resolve_zones(checked(picture), *drive.shape), 2, 0)
    with one_blas_thread():
        sums = sum(
            _sums(np.ascontiguousarray(planes[:, lines]), behind, profile)
            for lines, behind in light_behind(levels, planes.shape[1:], profile)
        )
    missing, wanted, leak, undimmed_leak, compensated, uncompensated = np.asarray(sums).tolist()
    return Figures(
        clipping=missing / wanted if wanted else 0.0,
        leakage=leak / undimmed_leak if undimmed_leak else 0.0,
        power_saved=1 - float(drive.mean()),
        compensated_db=_psnr_db(compensated / planes.size),
        uncompensated_db=_psnr_db(uncompensated / planes.size),
    )


def _sums(planes: Light, behind: Light, profile: Profile) -> Light:
    wanted, source = brightest(*planes), srgb_signal(planes)
    terms = (
        np.maximum(wanted - behind, 0),
        wanted,
        np.maximum(behind / profile.contrast - wanted, 0),
        np.maximum(1 / profile.contrast - wanted, 0),
        *(
            (srgb_signal(seen(opening, behind, profile)) - source) ** 2
            for opening in (from_srgb(compensate(planes, behind)), planes)
        ),
    )
    return np.array([term.sum(dtype=np.float64) for term in terms])


def _psnr_db(mean_square: float) -> float:
    return min(-10 * math.log10(mean_square), BEST_PSNR_DB) if mean_square else BEST_PSNR_DB
