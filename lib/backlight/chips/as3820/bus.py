"""Reads and writes along a chain of AS3820s (§8.8.4). Each chip delays the data by one byte."""

import micropython
from micropython import const

from backlight.errors import ChipError
from backlight.ports.bus import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from viper import ptr8

    from backlight.chips.driver import Task
    from backlight.ports.bus import Program, Step
    from backlight.ports.port import Port

    Block = tuple[int, int]  # the first address, and the one after the last
    Answer = tuple[bytearray, int, bytearray, int, int]  # the arguments of `copy`

LONGEST = const(8)  # chain

# The sinks' switches go last, and in one transfer with the DAC. So a chip that has just reset
# cannot light at the DAC's reset value, which may be over the limit.
BLOCKS = const(((0x61, 0x66), (0x12, 0x36), (0x01, 0x10)))
POLLED = const(((0x01, 0x36), (0x60, 0x66)))

# By address, the bits that stay as they are written
SETTINGS = (
    b"\x00\xff\xff\xbf\xff\xff\xff\x3f\x00\x00\x00\x00\xff\x03\xff\xff\x00\x00\xff\xff\xff\x1f"
    + b"\xff\x0f" * 16
    + bytes(0x61 - 0x36)
    + b"\xff\xff\x1f\xff\x3f"
)


def steps(sizes: Sequence[int]) -> list[Step]:
    """For transfers of so many bytes each (§8.9)."""
    found: list[Step] = []
    for size in sizes:
        found += (1, 100, 0), (0, 50, 8 * size), (0, 100, 0)
    return found + [(1, 0, 0)]


def same(address: int, data: bytes, count: int) -> bytes:
    """A write of the same bytes to every chip (Fig. 8.27)."""
    return bytes((0x80, len(data), address)) + data + bytes(count - 1)


def own(address: int, parts: Sequence[bytes | bytearray]) -> bytes:
    """A write of each chip's own bytes, the nearest chip's first (Fig. 8.25)."""
    data = b"".join([bytes(each) for each in parts])
    return bytes((0xBF, len(parts[0]), address)) + data + bytes(len(parts) - 1)


def reads(chips: Sequence[int], blocks: Sequence[Block], count: int) -> list[bytes]:
    """Fig. 8.30. Each is a multiple of 32 clocks, so that its answer lies in one piece."""
    return [
        bytes((chip + 1, end - first, 0x80 | first)) + bytes((end - first + count + 6 & ~3) - 3)
        for chip in chips
        for first, end in blocks
    ]


class Chain:
    def __init__(self, port: Port, count: int, read_back: bool) -> None:
        self._port = port
        self.count = count
        self._read_back = read_back
        self.words: list[bytearray] = []  # each chip's registers by address, as written
        self.found = [bytearray(0x6E) for _ in range(count)]  # and as last read
        self.tune()

    def tune(self) -> None:
        """Build the polls for the gap that frames now leave."""
        chips = range(self.count if self._read_back else 0)
        self.polls, self.answers = self.build(reads(chips, POLLED, self.count))

    def program(self, transfers: list[bytes], count: int) -> Program:
        """Guess: a lock may hide a register from reads too (Table 42), so all traffic unlocks.

        The chips are locked again at once, and a frame that goes astray cannot set the current.
        """
        transfers = [same(0x36, b"\xca", count)] + transfers + [same(0x36, b"\xac", count)]
        program = self._port.program(steps([len(each) for each in transfers]))
        for index, data in enumerate(transfers):
            copy(program.tx, program.at[3 * index + 1], data, 0, len(data))
        return program

    def build(self, transfers: list[bytes]) -> tuple[list[Program], list[Answer]]:
        """Programs of one transfer, or of several in half the gap after a frame."""
        programs, answers, count = [], [], self.count
        duration_us = self._port.pace.duration_us
        room_us = self._port.gap_us // 2 - duration_us(steps([count + 3] * 2))
        first = total = 0
        for end in range(1, len(transfers) + 1):
            total += duration_us(steps([len(transfers[end - 1])]))
            if end < len(transfers) and total + duration_us(steps([len(transfers[end])])) < room_us:
                continue
            program = self.program(transfers[first:end], count)
            programs.append(program)
            for index, data in enumerate(transfers[first:end]):
                if data[2] & 0x80:
                    at = program.rx_at(3 * index + 4) + count + 3
                    answers.append(
                        (self.found[data[0] - 1], data[2] & 0x7F, program.rx, at, data[1])
                    )
            first, total = end, 0
        return programs, answers

    def run(self, transfers: list[bytes]) -> Task:
        programs, answers = self.build(transfers)
        yield from programs
        take(answers)

    def writes(self, blocks: Sequence[Block] = BLOCKS) -> list[bytes]:
        if any(each[0x12] & 0x30 for each in self.words):  # a feedback counter is set by hand
            blocks = tuple(blocks) + ((0x10, 0x12),)
        return [own(first, [each[first:end] for each in self.words]) for first, end in blocks]

    def store(self, before: Sequence[bytes] = ()) -> Task:
        """Write every chip's settings, and read them back once a VSYNC has put them in effect."""
        yield from self.run(list(before) + self.writes())
        yield from self.check("read_back")

    def check(self, code: str = "chip_reset") -> Task:
        yield from self.polls
        if self.polls:
            self.verify(code)

    def verify(self, code: str) -> None:
        """Raise ChipError unless the polls found every setting. It does not allocate otherwise."""
        take(self.answers)
        for chip in range(self.count):
            words, found = self.words[chip], self.found[chip]
            for half in range(2):  # a chip may clear the bits of the channels that it turns off
                flagged = 0xFF if found[0x60] & 0x46 else found[0x08 + half] | found[0x0A + half]
                found[0x01 + half] |= words[0x01 + half] & flagged
                found[0x0E + half] |= words[0x0E + half] & flagged
            at = _differs(words, found, SETTINGS, len(SETTINGS))
            if at:
                message = "register 0x%02x reads 0x%02x, not 0x%02x; " % (at, found[at], words[at])
                if not found[0x60] & 1:
                    message += "power_good is 0, so check VDD"
                else:
                    message += "check VDD and VSYNC, or lower drive.bus_hz"
                raise ChipError(code, chip, message)


def take(answers: list[Answer]) -> None:
    for found, address, rx, at, size in answers:
        if rx[at - 1] != 0x80 | address:  # a break anywhere silences the whole chain
            message = "nothing comes round the chain; check each chip's VDD, and its SDO's link"
            raise ChipError("chip_missing", None, message)
        copy(found, address, rx, at, size)


@micropython.viper
def _differs(words: ptr8, found: ptr8, mask: ptr8, size: int) -> int:
    """The first address at which they do, or 0."""
    for at in range(size):
        if (words[at] ^ found[at]) & mask[at]:
            return at
    return 0
