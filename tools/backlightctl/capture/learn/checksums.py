"""Finds the rule by which a byte or two of a transfer follow from the bytes before them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from backlightctl.capture.trace import Bits, Ints

_CRC16_POLYS = (0x1021, 0x8005, 0x3D65, 0x8BB7, 0xA097, 0x0589, 0xC867, 0x5935, 0x755B, 0x1DCF)
_CRC8_POLYS = (0x07, 0x31, 0x1D, 0x2F, 0x9B, 0xD5, 0x39, 0x49, 0xA7)
_TRIAL_ROWS = 24
_LATEST_START = 16  # bytes of a header that a checksum may leave out
AGREEMENT = 0.95  # of the frames; a real capture has a wrong bit here and there


@dataclass(frozen=True)
class Checksum:
    """As the board keys `drive.checksum` and `drive.checksum_*` have it."""

    kind: str
    low_first: bool = False
    start: int = 0
    init: int = 0
    xor: int = 0
    poly: int = 0
    reflected: bool = False

    @property
    def size(self) -> int:
        return 2 if self.kind.endswith("16") else 1

    def sent(self, rows: Bits, at: int) -> Ints:
        """The value that each row has at `at`."""
        first, last = (rows[:, at + place].astype(np.int64) for place in (0, self.size - 1))
        if self.size == 1:
            return first
        return last << 8 | first if self.low_first else first << 8 | last

    def expected(self, rows: Bits, at: int) -> Ints:
        data = rows[:, self.start : at]
        value: Ints
        if self.kind.startswith("crc"):
            table, top = _table(self.poly, self.size, self.reflected), 8 * self.size - 8
            value = np.full(len(rows), self.init)
            for column in data.T:
                if self.reflected:
                    value = value >> 8 ^ table[(value ^ column) & 255]
                else:
                    value = (value & 255) << 8 ^ table[(value >> top ^ column) & 255]
        elif self.kind == "xor8":
            value = np.bitwise_xor.reduce(data, axis=1).astype(np.int64) ^ self.init
        else:
            value = data.sum(axis=1, dtype=np.int64) + self.init
        return (value ^ self.xor) % (1 << 8 * self.size)

    def agreement(self, rows: Bits, at: int) -> float:
        return float(np.mean(self.expected(rows, at) == self.sent(rows, at)))


def tails(rule: Checksum) -> list[int]:
    """How many of its bytes may be seen to change: a sum's high byte need not."""
    return [2, 1] if rule.low_first and not rule.kind.startswith("crc") else [rule.size]


def find(transfers: list[tuple[Bits, int, int]]) -> tuple[Checksum, int] | None:
    """One rule for all these, and its tail. Each is rows, and the first and last byte to vary."""
    rows, first, last = transfers[0]
    rows = np.unique(rows, axis=0)
    trial = rows[:: -(-len(rows) // _TRIAL_ROWS)]
    for family, tail in ((each, tail) for each in _families() for tail in tails(each)):
        at = last + 1 - tail
        if any(end + 1 - tail + family.size > each.shape[1] for each, _, end in transfers):
            continue
        # A rule has a constant to choose, so it must foretell at least 24 bits beyond that.
        if at <= first or (len(rows) - 1) * tail < 3:
            continue
        fitted = _fitted(replace(family, start=first), trial, at)
        if fitted is None or is_a_level(rows, at, family.size):
            continue
        # Where it starts shows only in its constant, so the plainest constant decides.
        starts = sorted({*range(min(first, _LATEST_START)), first})
        fits = [_fitted(replace(family, start=start), trial, at) for start in starts]
        half_seen = not np.ptp(rows[:, at : at + family.size], axis=0).all()
        for rule in sorted(filter(None, fits), key=_oddness):
            if not (half_seen and _oddness(rule)[0]) and all(
                rule.agreement(each, end + 1 - tail) >= AGREEMENT for each, _, end in transfers
            ):
                return rule, tail
    return None


def is_a_level(rows: Bits, at: int, size: int) -> bool:
    """Whether these bytes behave just as those before them do.

    In a plain grey, or with one lit zone, the last level follows from the others too.
    """
    if at < size:
        return False
    own, before = rows[:, at : at + size], rows[:, at - size : at]
    values = np.unique(own, axis=0)
    alike = len(values) <= 2 and np.array_equal(values, np.unique(before, axis=0))
    return alike or np.array_equal(own, before)


def _families() -> Iterator[Checksum]:
    """The wider first: a 16-bit sum's low byte is an 8-bit sum, or nearly."""
    for low_first in (False, True):
        for xor in (0, 0xFFFF):
            yield Checksum("sum16", low_first, xor=xor)
    yield from (Checksum("sum8"), Checksum("sum8", xor=0xFF), Checksum("xor8"))
    for reflected in (False, True):
        for poly in _CRC8_POLYS:
            yield Checksum("crc8", poly=poly, reflected=reflected)
        for poly in _CRC16_POLYS:
            for low_first in (False, True):
                yield Checksum("crc16", low_first, poly=poly, reflected=reflected)


def _fitted(rule: Checksum, rows: Bits, at: int) -> Checksum | None:
    """The rule with the constant that makes it fit most of these rows, if one does."""
    sent, full = rule.sent(rows, at), 256**rule.size - 1
    if rule.kind.startswith("sum"):
        init = _usual(((sent ^ rule.xor) - (rule.expected(rows, at) ^ rule.xor)) & full)
        return None if init is None else replace(rule, init=init)
    fits = []
    for init in (0, full):
        xor = _usual(sent ^ replace(rule, init=init).expected(rows, at))
        if xor is None:
            return None
        fits.append(replace(rule, init=init, xor=xor))
    return min(fits, key=_oddness)


def _usual(values: Ints) -> int | None:
    found, counts = np.unique(values, return_counts=True)
    return int(found[counts.argmax()]) if counts.max() >= 0.9 * len(values) else None


def _oddness(rule: Checksum) -> tuple[int, int]:
    constants = (rule.init, rule.xor)
    return sum(each not in (0, 256**rule.size - 1) for each in constants), sum(map(bool, constants))


@cache
def _table(poly: int, size: int, reflected: bool) -> Ints:
    width = 8 * size
    value = np.arange(256) << (0 if reflected else width - 8)
    mirrored = int(f"{poly:0{width}b}"[::-1], 2)
    for _ in range(8):
        if reflected:
            value = value >> 1 ^ mirrored * (value & 1)
        else:
            value = (value << 1 ^ poly * (value >> width - 1)) % (1 << width)
    return value
