"""The ways in which bytes can hold levels, and how much a reading of them looks like a picture."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from backlightctl.capture.spi import to_words
from backlightctl.capture.trace import Bits, Ints


@dataclass(frozen=True)
class Format:
    """As the board keys `drive.bits`, `drive.packing` and `drive.byte_order` have it."""

    bits: int
    packing: str = "packed"
    low_first: bool = False

    @property
    def width(self) -> int:
        return self.bits if self.packing == "packed" else 16

    def size(self, count: int) -> int:
        """The bytes that this many levels take."""
        return (count * self.width + 7) // 8

    def read(self, data: Bits, count: int) -> Ints:
        """The first `count` levels of each row."""
        order: Literal["little", "big"] = "little" if self.low_first else "big"
        bits = np.unpackbits(data[:, : self.size(count)], axis=1, bitorder=order)
        words = to_words(bits, self.width, self.low_first)[:, :count]
        return words >> self._shift & (1 << self.bits) - 1

    def holds(self, row: Bits, count: int) -> bool:
        """Whether these bytes begin with `count` levels whose spare bits are all clear."""
        size, one = self.size(count), (1 << self.bits) - 1 << self._shift
        mask = one * ((1 << count * self.width) - 1) // ((1 << self.width) - 1)
        if not self.low_first:
            mask <<= 8 * size - count * self.width
        number = int.from_bytes(row[:size].tobytes(), "little" if self.low_first else "big")
        return len(row) >= size and not number & ~mask

    @property
    def _shift(self) -> int:
        return self.width - self.bits if self.packing == "left" else 0

    def describe(self) -> str:
        if self.width == 8:
            return "8 bits, a byte each"
        order = "low" if self.low_first else "high"
        if self.packing != "packed":
            end = "low" if self.packing == "right" else "high"
            return f"{self.bits} bits in the {end} end of two bytes, {order} byte first"
        return f"{self.bits} bits, {order} " + (
            "byte first" if self.bits == 16 else "bits first, packed"
        )


def _both(bits: int, packing: str = "packed") -> list[Format]:
    return [Format(bits, packing, low_first) for low_first in (False, True)]


# Where the capture cannot tell, the earlier is taken: the narrowest word that holds the values, and
# then what is commonest.
FORMATS = [
    *(each for bits in (10, 12, 14) for each in _both(bits, "right")),
    *(each for bits in (10, 12, 14) for each in _both(bits, "left")),
    Format(8),
    *_both(12),
    *_both(16),
    *_both(10),
    *_both(14),
]


def cost(codes: Ints, bits: int) -> float:
    """About the bits that it takes to describe these frames, a row each.

    A picture's levels are near their neighbours or their last values, so the right reading of its
    bytes is cheap. For noise, every reading costs its size.
    """
    full = (1 << bits) - 1
    misses = np.stack([codes] * 4)  # of no guess, the zone beside, the frame before, and both
    misses[1::2, :, 1:] -= codes[:, :-1]
    misses[2:, 1:] -= misses[:2, :-1]
    # Differences wrap, and then count 0, -1, 1, -2...: full scale is as near to black as 1 is.
    misses &= full
    misses = np.where(misses > full >> 1, 2 * (full - misses) + 1, 2 * misses)
    misses[0] = codes
    lengths = np.frexp(misses)[1]
    best = lengths[lengths.sum(axis=2).argmin(axis=0), np.arange(len(codes))]
    counts = np.bincount(best.ravel())
    counts = counts[counts > 0]
    return float(np.maximum(best - 1, 0).sum() - (counts * np.log2(counts / best.size)).sum())
