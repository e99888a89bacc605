"""A test picture that suits local dimming: small bright things in a dark scene."""

import random

import numpy as np
from PIL import Image, ImageDraw

from ..errors import ToolError
from .light import Light, from_srgb

_WIDTH, _HEIGHT = 1920, 1080
_MOON_X, _MOON_Y, _MOON_RADIUS = 1420, 270, 105
_CRATERS = ((-38, -30, 26), (30, 22, 32), (-22, 52, 15), (40, -48, 13), (-66, 20, 10))
_WINDOW_COLOURS = ("#ffd27a", "#e8b060", "#b98a48", "#a9c8e8")


def night_skyline(width: int = 960, height: int = 540) -> Light:
    """A moon over a city, as `load_picture` would give it. It is the same on every call."""
    if width < 1 or height < 1:
        raise ToolError(f"a picture cannot be {width}x{height} pixels")
    rng = random.Random(7)
    image = _sky()
    draw = ImageDraw.Draw(image)
    for _ in range(14):
        _disc(draw, rng.randrange(_WIDTH), rng.randrange(480), rng.randint(1, 3), "#8890a8")
    _disc(draw, _MOON_X, _MOON_Y, _MOON_RADIUS, "#fffbe8")
    for x, y, radius in _CRATERS:
        _disc(draw, _MOON_X + x, _MOON_Y + y, radius, "#ebe6d3")
    _buildings(draw, rng, (240, 420), "#0d1024", lit_blocks=0)
    _buildings(draw, rng, (120, 470), "#000000", lit_blocks=0.45)
    return from_srgb(np.asarray(image.resize((width, height), Image.Resampling.BOX)))


def _sky() -> Image.Image:
    y, x = np.ogrid[:_HEIGHT, :_WIDTH]
    dusk = (y / _HEIGHT)[..., None] ** 2 * (78, 58, 100)
    halo = np.exp(-np.hypot(x - _MOON_X, y - _MOON_Y) / 190)[..., None] * (90, 100, 125)
    return Image.fromarray(np.rint(dusk + halo + (1, 3, 14)).astype(np.uint8))


def _disc(draw: ImageDraw.ImageDraw, x: int, y: int, radius: int, colour: str) -> None:
    draw.ellipse((x - radius, y - radius, x + radius, y + radius), colour)


def _buildings(
    draw: ImageDraw.ImageDraw,
    rng: random.Random,
    heights: tuple[int, int],
    colour: str,
    lit_blocks: float,
) -> None:
    left = 0
    while left < _WIDTH:
        right = left + 26 * rng.randint(3, 6) + 14
        top = _HEIGHT - rng.randint(*heights)
        draw.rectangle((left, top, right, _HEIGHT), colour)
        if rng.random() < 0.25:
            draw.rectangle((left + 30, top - 60, left + 34, top), colour)
        if rng.random() < lit_blocks:
            for y in range(top + 22, _HEIGHT - 70, 34):
                for x in range(left + 14, right - 14, 26):
                    if rng.random() < 0.3:
                        draw.rectangle((x, y, x + 11, y + 16), rng.choice(_WINDOW_COLOURS))
        left = right
