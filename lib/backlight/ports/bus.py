"""Transfers as data: a driver describes them and a port plays them.

A step is `(lines, wait_ns, bits)`: set the control lines (selects, mode pins, latch), wait
at least that long, then clock that many bits out and in, highest first.
"""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8

    Step = tuple[int, int, int]

HEADER = const(12)  # bytes before each step's data, for the port's own use


class Wires:
    """What a chip needs of the bus. Bit n of a step's `lines` is the GPIO `lines[n]`."""

    def __init__(
        self,
        lines: list[int],
        idle: int,
        max_hz: float,
        pulse_ns: int = 0,
        odd_lengths: bool = False,
        self_clocked: bool = False,
        mode: int = 0,
        reply: bool = True,
    ) -> None:
        self.lines = lines
        self.idle = idle
        self.max_hz = self.hz = max_hz  # the chip's ceiling, and the one that the board sets
        self.pulse_ns = pulse_ns  # the shortest high or low time of the clock
        self.odd_lengths = odd_lengths  # some steps cannot be whole bytes
        self.self_clocked = self_clocked  # the data line keeps the time, so max_hz is exact
        self.mode = mode  # SPI's, 2 x CPOL + CPHA; only whole bytes go in any but 0
        self.reply = reply  # the driver reads `Port.reply`; SPI is quicker when it need not


class Program:
    """Steps with their data out (`tx`) and in (`rx`). Get one from `Port.program`."""

    following: "Program"  # a port's frames form a ring

    def __init__(self, steps: list[Step], late_tail: bool) -> None:
        self.bits = array("H", [step[2] for step in steps])
        self.at = array("H", self.bits)  # where each step's data starts in tx
        size = 0
        for index in range(len(steps)):
            self.at[index] = size + HEADER
            size += HEADER + (steps[index][2] >> 5) * 4 + 4
        self.tx = bytearray(size)
        self.rx = bytearray(size - HEADER * len(steps))
        self.prepared: Any = None  # these two are the port's own
        self.duration_us = 0
        self._late_tail = late_tail  # a step's last bits arrive in the low end of their word

    def rx_at(self, step: int) -> int:
        return self.at[step] - HEADER * (step + 1)

    def put(self, step: int, bit: int, width: int, value: int) -> None:
        """Set up to 24 bits to send, `bit` clocks into the step."""
        put_bits(self.tx, self.at[step] * 8 + bit, width, value)

    def get(self, step: int, bit: int, width: int) -> int:
        """Return up to 24 bits that came back, `bit` clocks into the step."""
        start = self.rx_at(step) * 8
        bits = self.bits[step]
        skip = 32 - (bits & 31) if self._late_tail else 0
        return _get_bits(self.rx, start + bit, width, start + (bits & ~31), skip)


@micropython.viper
def put_bits(data: ptr8, at: int, width: int, value: int) -> object:
    while width > 0:
        room = 8 - (at & 7)
        take = room if room < width else width
        width -= take
        mask = ((1 << take) - 1) << (room - take)
        data[at >> 3] = (data[at >> 3] & (255 ^ mask)) | (
            ((value >> width) << (room - take)) & mask
        )
        at += take
    return None


@micropython.viper
def _get_bits(data: ptr8, at: int, width: int, tail: int, skip: int) -> int:
    value = 0
    end = at + width
    while at < end:
        bit = at + skip if at >= tail else at
        value = (value << 1) | ((data[bit >> 3] >> (7 - (bit & 7))) & 1)
        at += 1
    return value


@micropython.viper
def copy(target: ptr8, to: int, source: ptr8, start: int, size: int) -> object:
    """Copy bytes without making a slice, which would allocate."""
    for i in range(size):
        target[to + i] = source[start + i]
    return None
