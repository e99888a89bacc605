"""Drawing in the poster's own units, with smooth edges."""

from functools import cache
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from backlightctl.dimming import Light
from backlightctl.dimming.light import to_srgb

PAPER, CARD, RULE = "#0f1218", "#181c25", "#2c3342"
INK, FAINT = "#eef1f6", "#98a2b5"
AMBER, BLUE, GREEN = "#ffc24b", "#5cb3ff", "#5fd9a4"

_SCALE = 2  # drawn this much larger, and then shrunk
_LED = np.array([1.0, 0.93, 0.8])  # a warm white, in linear light
_UNLIT = 0.002  # so that a dark zone can still be seen


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size * _SCALE)


def glow(shares: Light) -> Light:
    """The colour of LEDs at these shares of full brightness."""
    colours: Light = np.clip(shares, _UNLIT, 1)[..., None] * _LED
    return colours


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (width * _SCALE, height * _SCALE), PAPER)
        self._draw = ImageDraw.Draw(self._image)

    def finish(self) -> Image.Image:
        return self._image.reduce(_SCALE)

    def text(
        self, x: float, y: float, text: str, colour: str = FAINT, size: int = 13, anchor: str = "lm"
    ) -> None:
        self._draw.text((x * _SCALE, y * _SCALE), text, colour, _font(size), anchor)

    def line(self, points: list[tuple[float, float]], colour: str) -> None:
        self._draw.line([(x * _SCALE, y * _SCALE) for x, y in points], colour, _SCALE)

    def box(self, box: Box, colour: str | tuple[int, ...], radius: float = 0) -> None:
        left, top, right, bottom = (round(each * _SCALE) for each in box)
        corners = left, top, max(left, right - 1), max(top, bottom - 1)
        self._draw.rounded_rectangle(corners, round(radius * _SCALE), colour)

    def picture(self, box: Box, light: Light) -> None:
        size = round(box.width * _SCALE), round(box.height * _SCALE)
        image = Image.fromarray(to_srgb(light)).resize(size, Image.Resampling.LANCZOS)
        self._image.paste(image, (round(box.left * _SCALE), round(box.top * _SCALE)))

    def zones(self, box: Box, shares: Light, gaps: bool) -> None:
        rows, cols = shares.shape
        width, height = box.width / cols, box.height / rows
        gap = min(1.5, width / 10, height / 10) if gaps else 0
        colours = to_srgb(glow(shares))
        self.box(box, "black")
        for row, col in np.ndindex(rows, cols):
            left, top = box.left + col * width, box.top + row * height
            cell = Box(left + gap, top + gap, left + width - gap, top + height - gap)
            self.box(cell, tuple(colours[row, col].tolist()), 1.5 * gap)
