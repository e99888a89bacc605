"""Reads and writes of the control registers along a chain of LED7708s (§8.5.3).

Guesses: the farthest chip's word goes first, and LE covers only the end of the last word.
"""

from array import array

import micropython

from backlight.chips.led7708 import registers as layout
from backlight.chips.led7708.registers import CHSTA, DEST, DEVCFG0, DEVCFG1

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16

    from backlight.chips.driver import Driver, Task
    from backlight.ports.bus import Program, Step

    Transfer = tuple[int, list[int] | None]  # a register, and each chip's word or None to read
    Answer = tuple[int, Program, int]  # a register, and the bit of rx at which it starts

_WRITE_KEYS = (layout.WRITE_DEVCFG, layout.WRITE_DEVCFG, layout.WRITE_CHSEL, layout.WRITE_GSLAT)

# The bits that supervision looks at. EDMI and OVRS move with the picture, and are no faults.
_WATCHED = (0x6FFD, 0x7FFF, 0, 0, 0xFFFF)


class Chain:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._port = driver.port
        self._count = driver.count
        self.lag = 0  # clocks by which an answer is late
        self.found = [[0] * 5 for _ in range(driver.count)]  # each chip's registers as last read
        self._noted = [array("H", bytes(2 * driver.count)) for _ in range(5)]
        self.tune(driver.cfg)

    def tune(self, cfg: dict[str, Any]) -> None:
        """Build the reads for these settings, and for the gap that frames now leave."""
        self.by_write = cfg["drive.read_select"] == "written"
        # CHSTA goes first: by the time it flags an open string, OVFW is set.
        self._polled = (CHSTA, DEVCFG0) if self.by_write else (CHSTA, DEVCFG0, DEVCFG1)
        self.polls, self._answers = self._build([(each, None) for each in self._polled])
        self._order = layout.STATUS_ORDERS[cfg["drive.status_order"]]
        self._frame_bits = 16 * cfg["drive.bits"]

    def exchange(self, transfers: list[Transfer]) -> Task:
        """Run these in as few frames as they fit, and put the answers in `found`."""
        programs, answers = self._build(transfers)
        yield from programs
        self._decode(answers)

    def fetch(self) -> Task:
        yield from self.polls
        self.take_polls()

    def take_polls(self) -> None:
        self._decode(self._answers)

    def note(self) -> None:
        """Make `found` what later answers are compared with."""
        for register in self._polled:
            for chip in range(self._count):
                self._noted[register][chip] = self.found[chip][register]

    @micropython.native  # as bytecode, its frame is too big for the stack
    def polls_agree(self) -> bool:
        """Whether `polls`, which have just run, found what was noted. Allocates nothing."""
        for register, program, start in self._answers:
            changes = _changes(self._noted[register], self._count, program.rx, start + self.lag, 16)
            if changes & _WATCHED[register]:
                return False
        return True

    @micropython.native
    def status_agrees(self) -> bool:
        """The same for the continuous status that came back with the last frame (§8.8.2)."""
        rx = self._port.reply.rx
        for register in self._polled:
            start = 16 * self._order.index(register)
            changes = _changes(self._noted[register], self._count, rx, start, self._frame_bits)
            if changes & _WATCHED[register]:
                return False
        return True

    def program(self, transfers: list[Transfer]) -> Program:
        """One program for all of these, in which each has three steps."""
        program = self._port.program([step for each in transfers for step in self._steps(each)])
        for index, (register, words) in enumerate(transfers):
            # Guess: DEST in the word under a read key selects the DEVCFG that answers.
            words = words or [0] * self._count
            dest = DEST if register == DEVCFG1 else 0
            step, last = 3 * index, 16 * (len(words) - 1)
            key = program.bits[step + 1]
            for chip in range(1, len(words)):
                program.put(step, last - 16 * chip, 16, words[chip] | dest)
            program.put(step, last, 16 - key, (words[0] | dest) >> key)
            program.put(step + 1, 0, key, words[0])
        return program

    def _steps(self, transfer: Transfer) -> list[Step]:
        register, words = transfer
        if words is not None:
            return layout.write(len(words), _WRITE_KEYS[register])
        key = layout.READ_CHSTA if register == CHSTA else layout.READ_DEVCFG
        return layout.read(self._count, key)

    def _build(self, transfers: list[Transfer]) -> tuple[list[Program], list[Answer]]:
        programs, answers = [], []
        for first, end in self._driver.batches([self._steps(each) for each in transfers]):
            program = self.program(transfers[first:end])
            programs.append(program)
            for index, (register, words) in enumerate(transfers[first:end]):
                if words is None:
                    answers.append((register, program, 8 * program.rx_at(3 * index + 2)))
        return programs, answers

    def _decode(self, answers: list[Answer]) -> None:
        for register, program, start in answers:
            for chip in range(self._count):
                word = _word(program.rx, start + self.lag + 16 * (self._count - 1 - chip))
                self.found[chip][register] = word if register == CHSTA else word & ~DEST


@micropython.viper
def _word(rx: ptr8, at: int) -> int:
    byte = at >> 3
    return int((rx[byte] << 16 | rx[byte + 1] << 8 | rx[byte + 2]) >> (8 - (at & 7))) & 0xFFFF


@micropython.viper
def _changes(noted: ptr16, count: int, rx: ptr8, at: int, stride: int) -> int:
    """The bits in which any chip's word, the farthest chip's first, differs from `noted`."""
    changes = 0
    while count:
        count -= 1
        byte = at >> 3
        word = (rx[byte] << 16 | rx[byte + 1] << 8 | rx[byte + 2]) >> (8 - (at & 7))
        changes |= (word & 0xFFFF) ^ noted[count]
        at += stride
    return changes
