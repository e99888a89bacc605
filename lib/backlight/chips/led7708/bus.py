"""Reads and writes of the control registers along a chain of LED7708s (§8.5.3).

Guesses: the farthest chip's word goes first, and LE covers only the end of the last word.
"""

from micropython import const

from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from backlight.chips.driver import Task
    from backlight.chips.led7708 import Led7708
    from backlight.ports.bus import Program, Step

    Transfer = tuple[int, list[int] | None]  # a register, and each chip's word or None to read
    Answer = tuple[int, Program, int]  # a register, and the step that brings it back

# A chip's registers are kept as a list of words in this order.
DEVCFG0, DEVCFG1, CHSEL, GSLAT, CHSTA = range(5)

# Clocks with LE high (Table 12), as ST's own driver picks them.
_WRITE_KEYS = const((8, 8, 4, 13))
_READ_DEVCFG = const(11)
_READ_CHSTA = const(7)

_DEST = const(0x8000)
READ_ONLY = const(0x104E)  # of DEVCFG0 (Table 14)
LONGEST = const(9)  # words that reach past the end of any chain

# A chip can reset at any moment, to a gain that may be over the limit. It lights only with both
# CHSEL and DEN, so a running chain always gets the gain between those two.
LIVE_ORDER = (GSLAT, CHSEL, DEVCFG1, DEVCFG0)


def transfer(register: int, count: int, writing: bool) -> list[Step]:
    """Three steps: the words, their last clocks with LE high, and then LE low.

    Guess: the answer to a read follows, perhaps one clock late. Its clocks are rounded up to 32,
    so that it lies in one piece in the buffer on every port.
    """
    key = _WRITE_KEYS[register] if writing else _READ_CHSTA if register == CHSTA else _READ_DEVCFG
    return [(0, 0, 16 * count - key), (1, 0, key), (0, 0, 0 if writing else count // 2 * 32 + 32)]


class Chain:
    def __init__(self, driver: Led7708) -> None:
        self._driver = driver
        self.count = driver.count
        self.lag = 0  # clocks by which an answer is late
        self.by_write = driver.cfg["drive.read_select"] == "written"
        self.words = [[0] * 5 for _ in range(driver.count)]  # each chip's registers, as written
        self.found = [[0] * 5 for _ in range(driver.count)]  # and as last read
        # While the chips or the wiring are in doubt, a write that clears DEN could touch a locked
        # bit, or arrive as all ones and raise the gain. One to CHSEL can do neither.
        self.dark = self.deselect = self.program([(CHSEL, [0] * LONGEST)])
        self.tune()

    def tune(self) -> None:
        """Build the polls for the gap that frames now leave."""
        # CHSTA goes first: by the time it flags an open string, OVFW is set.
        polled = (CHSTA, DEVCFG0) if self.by_write else (CHSTA, DEVCFG0, DEVCFG1)
        self.polls, self.answers = self._build(
            [(each, None) for each in polled if self._driver.cfg["drive.read_back"]]
        )

    def program(self, transfers: list[Transfer]) -> Program:
        """One program for all of these."""
        program = self._driver.port.program(sum(map(self._steps, transfers), []))
        for index, (register, words) in enumerate(transfers):
            # Guess: DEST in the word under a read key selects the DEVCFG that answers.
            words = words or [0] * self.count
            dest = _DEST if register == DEVCFG1 else 0
            step, last = 3 * index, 16 * (len(words) - 1)
            key = program.bits[step + 1]
            for chip in range(1, len(words)):
                program.put(step, last - 16 * chip, 16, words[chip] | dest)
            program.put(step, last, 16 - key, (words[0] | dest) >> key)
            program.put(step + 1, 0, key, words[0])
        return program

    def run(self, transfers: list[Transfer]) -> Task:
        """Run these in as few frames as they fit, and put the answers in `found`."""
        programs, answers = self._build(transfers)
        yield from programs
        self.take(answers)

    def fetch(self) -> Task:
        yield from self.polls
        self.take(self.answers)

    def take(self, answers: list[Answer]) -> None:
        for register, program, step in answers:
            for chip in range(self.count):
                word = program.get(step, self.lag + 16 * (self.count - 1 - chip), 16)
                self.found[chip][register] = word if register == CHSTA else word & ~_DEST

    def store(
        self,
        words: list[list[int]],
        order: Sequence[int] = LIVE_ORDER,
        toggle: list[int] | None = None,
    ) -> Task:
        """Write these registers of every chip, and verify all that can be read.

        `toggle` is a DEVCFG0 for each chip, to hold just before the last write.
        """
        transfers: list[Transfer] = []
        for register in order:
            transfers.append((register, [each[register] for each in words]))
            if register == DEVCFG1 and self.by_write and self.polls:  # it answers only now
                transfers.append((DEVCFG1, None))
        if toggle:
            transfers.insert(len(transfers) - 1, (DEVCFG0, toggle))
        if not self.polls:  # an unseen reset may have left DEN set, at the gain of a reset
            transfers.insert(0, (DEVCFG1, [each[DEVCFG1] for each in words]))
        yield from self.run(transfers)
        yield from self.fetch()
        self.verify(words, "read_back")
        if order is LIVE_ORDER and self.polls:
            # These two cannot be read, so a reset just after them would go unseen. With the gain
            # verified they are safe to repeat: a reset from now on leaves DEN clear.
            yield from self.run(transfers[:2])

    def check(self) -> Task:
        """Raise ChipError unless every chip still holds its set-up."""
        yield from self.fetch()
        self.verify(self.words, "chip_reset")

    def verify(self, words: list[list[int]], code: str) -> None:
        found = self.found
        wrong = [
            chip
            for chip in range(self.count)
            if [found[chip][DEVCFG0] & ~READ_ONLY, found[chip][DEVCFG1]] != words[chip][:2]
        ]
        if not (wrong and self.polls):
            return
        self.dark = self.deselect
        # A break hides the chips before it, and those after it are asked the wrong question.
        silent = [chip for chip in wrong if found[chip][DEVCFG0] in (0, 0x7FFF)]
        if silent:
            message = "the chain is broken at this chip; check its supply and its link to the next"
            raise ChipError("chip_missing", silent[-1], message)
        chip = wrong[-1]
        message = "DEVCFG0 and DEVCFG1 read 0x%04x and 0x%04x, not 0x%04x and 0x%04x; check "
        message += "DIN and LE, or lower drive.bus_hz" if code == "read_back" else "its supply"
        raise ChipError(code, chip, message % tuple(found[chip][:2] + words[chip][:2]))

    def _steps(self, each: Transfer) -> list[Step]:
        register, words = each
        return transfer(register, len(words) if words else self.count, bool(words))

    def _build(self, transfers: list[Transfer]) -> tuple[list[Program], list[Answer]]:
        programs, answers = [], []
        for first, end in self._driver.batches(list(map(self._steps, transfers))):
            program = self.program(transfers[first:end])
            programs.append(program)
            for index, (register, words) in enumerate(transfers[first:end]):
                if words is None:
                    answers.append((register, program, 3 * index + 2))
        return programs, answers
