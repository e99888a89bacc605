"""Polls a chain of WH5097Ds for open and shorted strings, heat, and chips that fall silent.

The reads are made once. A reply is decoded only when its bits differ from the last one's.
"""

from array import array

import micropython
from micropython import const

from backlight.chips.wh5097d.registers import CHANNELS, FLAGS
from backlight.errors import ChipError
from backlight.ports.bus import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8

    from backlight.chips.driver import Fault, Task
    from backlight.chips.wh5097d import Wh5097d
    from backlight.ports.bus import Program

    Batch = tuple[int, Program, bytearray]  # its first read, its steps, and what they last heard

# A chip's flags are four bits for each of FLAGS.
OPEN = const(0x00F)
HOT = const(0x100)

_POLL_MS = const(20)
_REPORTS_AT_ONCE = const(8)
_DETAILED_CHIPS = const(32)  # the heap cannot hold a fault for each of 1,024 strings


class Monitor:
    def __init__(self, driver: Wh5097d) -> None:
        self._driver = driver
        self._registers = driver.registers.holding(FLAGS)
        count = driver.count
        self.batches: list[Batch] = []
        self.flags = array("H", bytes(2 * count))  # as last read
        self._known = array("H", bytes(2 * count))  # as last reported
        self._lit = bytearray(count)  # before the poll
        self._unheard = bytearray(count)  # a bit for each register that gave no reply
        self._flagged: list[int] = []  # chips with flags, read or reported
        self._doubted: list[int] = []  # live chips that are silent, and dead ones that are not
        self._settled = 0  # chips below this have been reported since start-up
        self._per_batch = self._sleep_ms = 0

    def refit(self) -> Task:
        """Split the reads into batches that fit the gap after a frame, as it is now."""
        driver, registers = self._driver, self._registers
        reads = driver.count * len(registers)
        most = min(reads, driver.room("read"))
        if most == self._per_batch:
            return
        self.batches, self._per_batch = [], 0
        for first in range(0, reads, most):
            program = driver.program("read", min(most, reads - first))
            for step in range(len(program.bits)):
                chip, index = divmod(first + step, len(registers))
                driver.put(program, step, "read", chip, registers[index])
                if step & 31 == 31:
                    yield driver.port.nothing  # to keep each callback short
            self.batches.append((first, program, bytearray(len(program.rx))))
        self._per_batch = most
        slow = len(self.batches) * 1000 > 2 * _POLL_MS * driver.cfg["vsync.hz"]
        self._sleep_ms = 0 if slow else _POLL_MS
        yield from self._read_all()

    def roll_call(self) -> Task:
        """Forget what was known. Return the chips that do not answer, the nearest first."""
        if self._per_batch:
            yield from self._read_all()
        yield from self.refit()
        self._known = array("H", bytes(2 * len(self._known)))
        self._settled, self._doubted = 0, []
        return [chip for chip in range(len(self._unheard)) if self._unheard[chip]]

    def _read_all(self) -> Task:
        for first, program, seen in self.batches:
            yield program
            for step in range(len(program.bits)):
                self._take(program, step, first + step)
                if step & 31 == 31:
                    yield self._driver.port.nothing
            seen[:] = program.rx

    def watch(self) -> Task:
        driver = self._driver
        regulator = driver.regulator
        while True:
            doubted = bool(self._doubted)
            for chip in self._flagged:
                self._lit[chip] = driver.frame.lit(chip)
            for first, program, seen in self.batches:
                yield program
                if program.rx != seen:
                    self._take_changes(first, program, seen)
                if regulator is not None and regulator.ready():
                    suspect = self._newly_open()
                    if suspect >= 0 or program is self.batches[-1][1]:
                        yield regulator.ask(suspect)
                        regulator.step()
                if self._flagged:
                    end = (first + len(program.bits)) // len(self._registers)
                    self._judge(end, regulator is not None and regulator.raising)
            if self._doubted:
                if doubted:  # twice running, so it was not noise
                    raise self._changed_chain()
                continue
            if self._settled < driver.count:
                self._settle()
            yield self._sleep_ms

    def _take_changes(self, first: int, program: Program, seen: bytearray) -> None:
        size = len(seen) // len(program.bits)
        at = _difference(program.rx, seen, 0, len(seen))
        while at >= 0:
            step = at // size
            self._take(program, step, first + step)
            copy(seen, step * size, program.rx, step * size, size)
            at = _difference(program.rx, seen, (step + 1) * size, len(seen))

    def _take(self, program: Program, step: int, read: int) -> None:
        driver = self._driver
        chip, index = read // len(self._registers), read % len(self._registers)
        register = self._registers[index]
        word = driver.answer(program, step, chip, register)
        self._unheard[chip] = self._unheard[chip] & ~(1 << index) | (word < 0) << index
        if bool(self._unheard[chip]) == (chip in driver.dead):
            if chip in self._doubted:
                self._doubted.remove(chip)
        elif chip not in self._doubted:
            self._doubted.append(chip)
        if word < 0:
            return
        flags, shift = self.flags[chip], 0
        for name in FLAGS:
            if driver.registers.fields[name][0] == register:
                flags = flags & ~(15 << shift) | (driver.registers.place(name, word) & 15) << shift
            shift += 4
        if flags != self.flags[chip]:
            used = driver.used(chip)  # an unused channel has no string to fail
            self.flags[chip] = flags & (used | used << 4) | HOT * (flags >= HOT)
            if self.flags[chip] and chip not in self._flagged:
                self._lit[chip] = 0
                self._flagged.append(chip)

    def _changed_chain(self) -> ChipError:
        chip = max(self._doubted)  # a break hides the chips before it
        what = (
            "answers again" if chip in self._driver.dead else "has lost its address or its supply"
        )
        return ChipError("chip_reset", chip, "the chip " + what)

    def _newly_open(self) -> int:
        for chip in self._flagged:
            if self.flags[chip] & ~self._known[chip] & OPEN:
                return chip
        return -1

    def _judge(self, end: int, starved: bool) -> None:
        """Report changes in the chips below `end`. A `starved` string only looks open."""
        driver, reports = self._driver, 0
        for index in range(len(self._flagged) - 1, -1, -1):
            chip = self._flagged[index]
            if chip >= end or chip in driver.dead:
                continue
            flags, known = self.flags[chip], self._known[chip]
            if starved:
                flags &= known | ~OPEN
            # A sink that is off cannot see its string, which keeps what was known of it.
            off = 15 if flags & HOT else 15 ^ (self._lit[chip] & driver.frame.lit(chip))
            flags |= known & (off | off << 4)
            if flags != known:
                driver.report(chip, _faults(flags, index < _DETAILED_CHIPS))
                self._known[chip] = flags
                reports += 1
            if not flags | self.flags[chip]:
                self._flagged.pop(index)
            if reports == _REPORTS_AT_ONCE:
                return

    def _settle(self) -> None:
        """Take back what was reported before start-up and is no longer so."""
        driver = self._driver
        end = min(driver.count, self._settled + _REPORTS_AT_ONCE)
        for chip in range(self._settled, end):
            if not self._known[chip] and chip not in driver.dead:
                driver.report(chip, [])
        self._settled = end


def _faults(flags: int, by_channel: bool) -> list[Fault]:
    faults: list[Fault] = [("over_temperature", None)] if flags & HOT else []
    for kind, mask in (("open", flags & 15), ("short", flags >> 4 & 15)):
        if by_channel:
            faults += [(kind, channel) for channel in range(CHANNELS) if mask >> channel & 1]
        elif mask:
            faults.append((kind, None))
    return faults


@micropython.viper
def _difference(one: ptr8, other: ptr8, at: int, end: int) -> int:
    while at < end:
        if one[at] != other[at]:
            return at
        at += 1
    return -1
