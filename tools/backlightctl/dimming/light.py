"""Linear light, and its conversion to and from sRGB codes and zone levels."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import ToolError

Light = NDArray[np.floating[Any]]  # linear: 0 is black and 1 is the panel's white
Codes = NDArray[np.unsignedinteger[Any]]  # as stored, in uint8 or uint16
Bytes = NDArray[np.uint8]  # sRGB codes
Levels = NDArray[np.uint16]  # rows x cols, linear

FULL_LEVEL = 65535

_STRIP_PIXELS = 1 << 17


def srgb_light(signal: Light) -> Light:
    """The curve of IEC 61966-2-1, from 0 to 1."""
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def srgb_signal(light: Light) -> Light:
    return np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)


@cache
def _light_table(white: int) -> Light:
    return srgb_light(np.arange(white + 1) / white).astype(np.float32)


@cache
def _code_table() -> Bytes:
    codes: Bytes = np.rint(255 * srgb_signal(np.linspace(0, 1, FULL_LEVEL + 1))).astype(np.uint8)
    return codes


def from_srgb(codes: Codes) -> Light:
    return _light_table(np.iinfo(codes.dtype).max)[codes]


def to_srgb(light: Light) -> Bytes:
    return _code_table().take((light * FULL_LEVEL + 0.5).astype(np.int32), mode="clip")


def to_levels(light: Light) -> Levels:
    levels: Levels = np.rint(light.astype(np.float64) * FULL_LEVEL).astype(np.uint16)
    return levels


def from_levels(levels: Levels) -> Light:
    if levels.ndim != 2 or levels.size == 0 or levels.dtype != np.uint16:
        raise ToolError(f"levels must be rows x cols of uint16, not {levels.shape} {levels.dtype}")
    return levels / np.float64(FULL_LEVEL)


def checked(picture: Light) -> Light:
    """`picture` as height x width x 3."""
    if picture.ndim < 2 or picture.shape[2:] not in ((), (3,)) or picture.size == 0:
        raise ToolError(f"a picture is height x width, or that x 3, not {picture.shape}")
    if picture.dtype.kind != "f" or not 0 <= picture.min() <= picture.max() <= 1:
        raise ToolError("a picture must be linear light from 0.0 to 1.0, as load_picture gives")
    return np.broadcast_to(np.atleast_3d(picture), (*picture.shape[:2], 3))


def demand(picture: Light) -> Light:
    """The backlight that each pixel needs: its brightest component, as the LEDs are white.

    Luminance would give pure blue 7 % of the light that it takes to show it.
    """
    return brightest(picture[..., 0], picture[..., 1], picture[..., 2])


def brightest(red: NDArray[Any], green: NDArray[Any], blue: NDArray[Any]) -> NDArray[Any]:
    most: NDArray[Any] = np.maximum(red, green)
    np.maximum(most, blue, out=most)
    return most


def strips(height: int, width: int) -> Iterator[slice]:
    """A picture's lines, so few at a time that work on them stays in the CPU's cache."""
    lines = max(1, _STRIP_PIXELS // width)
    return (slice(top, top + lines) for top in range(0, height, lines))
