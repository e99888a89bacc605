"""Linear light, and its conversion to and from sRGB codes and zone levels."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import ToolError

Light = NDArray[np.floating[Any]]  # linear: 0 is black and 1 is the panel's white
Codes = NDArray[np.unsignedinteger[Any]]  # sRGB, in the whole range of uint8 or uint16
Levels = NDArray[np.uint16]  # rows x cols, linear

FULL_LEVEL = 65535


@cache
def _srgb_table(white: int) -> Light:
    signal = np.arange(white + 1) / white
    light = np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
    return light.astype(np.float32)


def from_srgb(codes: Codes) -> Light:
    return _srgb_table(np.iinfo(codes.dtype).max)[codes]


def to_srgb(light: Light) -> NDArray[np.uint8]:
    signal = np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)
    codes: NDArray[np.uint8] = np.rint(signal * 255).astype(np.uint8)
    return codes


def to_levels(light: Light) -> Levels:
    levels: Levels = np.rint(light.astype(np.float64) * FULL_LEVEL).astype(np.uint16)
    return levels


def from_levels(levels: Levels) -> Light:
    if levels.ndim != 2 or levels.size == 0 or levels.dtype != np.uint16:
        raise ToolError(f"levels must be rows x cols of uint16, not {levels.shape} {levels.dtype}")
    return levels / np.float64(FULL_LEVEL)


def demand(picture: Light) -> Light:
    """The backlight that each pixel needs: its brightest component, as the LEDs are white.

    Luminance would give pure blue 7 % of the light that it takes to show it.
    """
    if picture.ndim < 2 or picture.shape[2:] not in ((), (3,)) or picture.size == 0:
        raise ToolError(f"a picture is height x width, or that x 3, not {picture.shape}")
    if picture.dtype.kind != "f" or not 0 <= picture.min() <= picture.max() <= 1:
        raise ToolError("a picture must be linear light from 0.0 to 1.0, as load_picture gives")
    if picture.ndim == 2:
        return picture
    brightest: Light = np.maximum(np.maximum(picture[..., 0], picture[..., 1]), picture[..., 2])
    return brightest
