"""Smooth zone levels over time, except across a scene cut."""

import math

import numpy as np

from ..errors import ToolError
from .light import Codes, Levels, Light, from_levels, to_levels
from .pooling import pool_mean

RISE_S = 0.02  # short, as a late rise clips highlights
FALL_S = 0.25  # a late fall only costs a little power
CUT_THRESHOLD = 0.1  # mean change of the thumbnail, as a share of the sRGB range

_THUMBNAIL = (9, 16)


class FlickerFilter:
    """A first-order filter for each zone. It goes by time, so any frame rate looks the same."""

    def __init__(self) -> None:
        self._drive: Light | None = None
        self._thumbnail: Light = np.zeros(_THUMBNAIL)
        self._time_s = 0.0

    def update(self, levels: Levels, frame: Codes, time_s: float) -> Levels:
        """Smooth `levels`. `frame`, a plane of the picture's sRGB codes, shows the cuts."""
        drive = from_levels(levels)
        thumbnail = _thumbnail(frame)
        if self._drive is not None and self._drive.shape != drive.shape:
            raise ToolError("the zone grid changed: use a new FlickerFilter for each grid")
        cut = np.abs(thumbnail - self._thumbnail).mean() > CUT_THRESHOLD
        elapsed_s = time_s - self._time_s
        if self._drive is not None and not cut and elapsed_s >= 0:
            rising = drive > self._drive
            kept = np.where(rising, math.exp(-elapsed_s / RISE_S), math.exp(-elapsed_s / FALL_S))
            drive += (self._drive - drive) * kept
        self._drive, self._thumbnail, self._time_s = drive, thumbnail, time_s
        return to_levels(drive)


def _thumbnail(frame: Codes) -> Light:
    """Coarse enough that grain, and small things that move, do not look like a cut."""
    step = max(1, min(frame.shape) // 128)
    return pool_mean(frame[::step, ::step], *_THUMBNAIL) / np.iinfo(frame.dtype).max
