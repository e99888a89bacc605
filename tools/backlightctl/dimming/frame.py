"""A picture as its source gives it. Turning every pixel into light is slow, and seldom needed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .colour import Colour
from .light import Bytes, Codes, Light, brightest, demand, strips, to_srgb
from .pooling import pool_max

_MIXED_LINES = 540  # of a frame whose components mix, the most that `peaks` turns into light


@dataclass(frozen=True)
class Frame:
    planes: tuple[Codes, ...]  # red, green, blue and perhaps alpha, each height x width
    white: int = 255  # the code of full scale
    colour: Colour = Colour()

    @classmethod
    def of(cls, pixels: Codes, colour: Colour) -> "Frame":
        """From height x width x 3 or 4, in the whole range of their type."""
        return cls(tuple(np.moveaxis(pixels, 2, 0)), np.iinfo(pixels.dtype).max, colour)

    @classmethod
    def of_bgra(cls, raw: bytes | bytearray, height: int, width: int) -> "Frame":
        """From a screen capture, whose fourth byte means nothing."""
        pixels = np.frombuffer(raw, np.uint8).reshape(height, width, 4)
        return cls((pixels[..., 2], pixels[..., 1], pixels[..., 0]))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes[0].shape

    @property
    def is_ordered(self) -> bool:
        """Whether a pixel's highest code alone tells the backlight that it needs."""
        return len(self.planes) == 3 and not self.colour.mixes

    @property
    def is_srgb_bytes(self) -> bool:
        return self.white == 255 and self.is_ordered and self.colour.is_srgb_curve

    @cached_property
    def highest(self) -> Codes:
        return brightest(*self.planes[:3])

    def light(self) -> Light:
        """Height x width x 3, over black."""
        light = np.empty((3, *self.shape), np.float32)
        for lines in strips(*self.shape):
            light[:, lines] = self.strip_light(lines)
        return np.moveaxis(light, 0, 2)

    def strip_light(self, lines: slice) -> Light:
        """3 x lines x width."""
        light = self._look_up(np.stack([plane[lines] for plane in self.planes[:3]]))
        if self.colour.mixes:
            light = self.colour.mix(light.reshape(3, -1)).reshape(light.shape)
        if len(self.planes) == 4:
            light *= np.minimum(self.planes[3][lines] / np.float32(self.white), 1)
        return light

    def demand(self) -> Light:
        """The backlight that each pixel needs."""
        return self._look_up(self.highest) if self.is_ordered else demand(self.light())

    def peaks(self, rows: int, cols: int) -> Light:
        """The most of `demand` in each cell of a grid."""
        if self.is_ordered:
            return self._look_up(pool_max(self.highest, rows, cols))
        frame = self
        while len(frame.planes) == 3 and min(frame.shape) >= 2 * _MIXED_LINES:
            frame = replace(frame, planes=tuple(_halved(plane) for plane in frame.planes))
        return pool_max(frame.demand(), rows, cols)

    def glimpse(self) -> Bytes:
        """`demand` as sRGB codes, of a thin sample of the pixels."""
        step = max(1, min(self.shape) // 128)
        sample = replace(self, planes=tuple(plane[::step, ::step] for plane in self.planes))
        return to_srgb(sample.demand())

    def _look_up(self, codes: Codes) -> Light:
        return self.colour.table(self.white).take(codes, mode="clip")


def _halved(plane: Codes) -> Codes:
    """The highest of each 2 x 2 pixels, so that no highlight is lost."""
    for _ in range(2):
        pairs = plane[::2].copy("K")
        np.maximum(pairs[: len(plane) // 2], plane[1::2], out=pairs[: len(plane) // 2])
        plane = pairs.T
    return plane
