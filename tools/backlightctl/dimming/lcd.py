"""Pixel compensation: the picture that the LCD must show over a dimmed backlight.

Each pixel is divided by the light behind it. One that needs more light than there is, is divided
by its own brightest component instead: it comes out as bright as it can, and keeps its hue.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from PIL import Image

from .frame import Frame
from .light import Bytes, Levels, Light, brightest, checked, from_levels, from_srgb, to_srgb
from .model import Spread
from .outputs import write_png
from .profile import ASSUMED, Profile

_DARKEST = 1e-9  # keeps black over no light black
_MOST_THREADS = 4  # more would only wait for the interpreter's lock


def lcd_picture(picture: Light, levels: Levels, *, profile: Profile = ASSUMED) -> Bytes:
    """The compensated picture, as height x width x 3 of sRGB codes."""
    planes = np.moveaxis(checked(picture), 2, 0)
    lcd = np.empty(planes.shape, np.uint8)
    for lines, behind in light_behind(levels, planes.shape[1:], profile):
        lcd[:, lines] = compensate(planes[:, lines], behind)
    return np.dstack(tuple(lcd))


def write_lcd(
    path: str | os.PathLike[str], picture: Light, levels: Levels, *, profile: Profile = ASSUMED
) -> None:
    write_png(path, "LCD picture", Image.fromarray(lcd_picture(picture, levels, profile=profile)))


def frame_lcd(frame: Frame, levels: Levels, profile: Profile) -> Bytes:
    """`lcd_picture` for a frame of video."""
    lcd = np.empty((*frame.shape, 3), np.uint8)
    highest = frame.highest if frame.is_srgb_bytes else None

    def fill(strip: tuple[slice, Light]) -> None:
        lines, behind = strip
        if highest is not None:
            # With the divisor rounded to a code too, one table holds every quotient.
            row = np.maximum(to_srgb(behind), highest[lines]).astype(np.uint16) << 8
            planes = [_quotients().take(row | plane[lines]) for plane in frame.planes]
        else:
            planes = list(compensate(frame.strip_light(lines), behind))
        for index, plane in enumerate(planes):
            lcd[lines, :, index] = plane

    list(_workers().map(fill, light_behind(levels, frame.shape, profile)))
    return lcd


def light_behind(
    levels: Levels, shape: tuple[int, ...], profile: Profile
) -> Iterator[tuple[slice, Light]]:
    """The backlight at each pixel, a few lines at a time."""
    drive = from_levels(levels)
    return Spread(profile, drive.shape, shape, np.float32).in_strips(drive)


def compensate(planes: Light, behind: Light) -> Bytes:
    """The codes for 3 x height x width of wanted light."""
    return to_srgb(planes / np.maximum(np.maximum(behind, brightest(*planes)), _DARKEST))


def seen(opening: Light, behind: Light, profile: Profile) -> Light:
    """What comes through an LCD that is told to open so far. It cannot close fully."""
    return np.maximum(opening, 1 / profile.contrast) * behind


@cache
def _workers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))


@cache
def _quotients() -> Bytes:
    """At 256 x divisor + dividend, all in sRGB codes."""
    light = from_srgb(np.arange(256, dtype=np.uint8))
    return to_srgb(np.minimum(light / np.maximum(light[:, None], _DARKEST), 1)).ravel()
