"""Reads and writes along a chain of AS3820s (§8.8.4). Each chip delays the data by one byte."""

from backlight.chips.as3820.watch import take, verify
from backlight.errors import Error
from backlight.ports.bus import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from backlight.chips.as3820 import As3820
    from backlight.chips.as3820.watch import Answer
    from backlight.chips.driver import Task
    from backlight.ports.bus import Program, Step

TRANSIENT = True

LONGEST = 8  # chain
POLLED = ((0x01, 0x36), (0x60, 0x66))  # each the first address, and the one after the last


def steps(sizes: Sequence[int]) -> list[Step]:
    """For transfers of so many bytes each (§8.9)."""
    found: list[Step] = []
    for size in sizes:
        found += (1, 100, 0), (0, 50, 8 * size), (0, 100, 0)
    return found + [(1, 0, 0)]


def same(address: int, data: bytes, count: int) -> bytes:
    """A write of the same bytes to every chip (Fig. 8.27)."""
    return bytes((0x80, len(data), address)) + data + bytes(count - 1)


def own(address: int, parts: Sequence[bytes]) -> bytes:
    """A write of each chip's own bytes, the nearest chip's first (Fig. 8.25)."""
    return bytes((0xBF, len(parts[0]), address)) + b"".join(parts) + bytes(len(parts) - 1)


def reads(chips: Sequence[int], blocks: Sequence[tuple[int, int]], count: int) -> list[bytes]:
    """Fig. 8.30. Each is a multiple of 32 clocks, so that its answer lies in one piece."""
    return [
        bytes((chip + 1, end - first, 0x80 | first)) + bytes((end - first + count + 6 & ~3) - 3)
        for chip in chips
        for first, end in blocks
    ]


def writes(words: list[bytes], old: list[bytes] | None = None) -> list[bytes]:
    """Of the blocks that differ from `old`. The clock's come first.

    The sinks' switches go last, and only with the DAC in one transfer. So a chip that has just
    reset cannot light at the DAC's reset value, which may be over the limit.
    """
    blocks = [(0x61, 0x66), (0x12, 0x16), (0x16, 0x36), (0x01, 0x10)]
    if old and [each[:3] for each in words] == [each[:3] for each in old]:
        blocks[-1] = 0x03, 0x10
    if any(each[0x12] & 0x30 for each in words):  # a feedback counter is set by hand
        blocks.insert(2, (0x10, 0x12))
    found = []
    for first, end in blocks:
        parts = [each[first:end] for each in words]
        if not old or parts != [each[first:end] for each in old] or first == 0x10:
            found.append(own(first, parts))
    return found


def program(driver: As3820, transfers: list[bytes], count: int) -> Program:
    """Guess: a lock may hide a register from reads too (Table 42), so all traffic unlocks.

    The chips are locked again at once, so a frame that goes astray cannot set the current.
    """
    transfers = [same(0x36, b"\xca", count)] + transfers + [same(0x36, b"\xac", count)]
    made = driver.port.program(steps([len(each) for each in transfers]))
    for index, data in enumerate(transfers):
        copy(made.tx, made.at[3 * index + 1], data, 0, len(data))
    return made


def dark(driver: As3820) -> Program:
    """PWM_CTRL goes first: with Update_Mode set, the rest might wait for a VSYNC (Table 24).

    Then the sinks and DCDCEN go off, on as many chips as there can be.
    """
    data = bytes((0, 0, 0x84, driver.plan.words[0][0x04] & ~1))
    return program(driver, [same(0x13, b"\x00", LONGEST), same(0x01, data, LONGEST)], LONGEST)


def build(driver: As3820, transfers: list[bytes]) -> tuple[list[Program], list[Answer]]:
    """As few programs as fit the gap after a frame, and where their answers will be."""
    programs, answers, count = [], [], driver.count
    duration_us = driver.port.pace.duration_us
    bare = duration_us([])
    durations = [duration_us(steps([len(each)])) - bare for each in transfers]
    room = driver.port.gap_us * 3 // 4 - duration_us(steps([count + 3] * 2))  # less the locks
    first = 0
    for end in range(1, len(transfers) + 1):
        if end == len(transfers) or sum(durations[first : end + 1]) > room:
            made = program(driver, transfers[first:end], count)
            programs.append(made)
            for index, data in enumerate(transfers[first:end]):
                if data[2] & 0x80:
                    at = made.rx_at(3 * index + 4) + count + 3
                    answers.append(
                        (driver.found[data[0] - 1], data[2] - 0x80, made.rx, at, data[1])
                    )
            first = end
    return programs, answers


def run(driver: As3820, transfers: list[bytes]) -> Task:
    programs, answers = build(driver, transfers)
    yield from programs
    take(answers)


def store(driver: As3820, words: list[bytes], before: list[bytes] | None = None) -> Task:
    """Write what has changed; or `before`, and then everything.

    The programs are built at once, since on an ESP32 a task that takes long holds frames up.
    """
    old, routine = driver.words, driver.routine
    programs = build(driver, writes(words, old) if before is None else before + writes(words))[0]
    if not driver.polls:
        again = writes(words)
        routine = build(driver, again[:2])[0], build(driver, again)[0]
    elif [each[0x03] for each in words] != [each[0x03] for each in old]:
        test = own(0x03, [bytes((each[0x03] | 0x40,)) for each in words])  # Short_bist_en
        routine = (build(driver, [same(0x08, b"\xff\xff", driver.count), test])[0],)

    def task() -> Task:
        if before is None and not (old and driver.words is old):
            raise Error("not_ready", "the panel went dark")
        driver.words, driver.routine = words, routine
        yield from programs

    return task()


def check(driver: As3820, code: str) -> Task:
    """Read the settings back. A VSYNC comes first, and puts them in effect."""
    yield from driver.polls
    if driver.polls:
        verify(driver, code)
