"""The LED7708: frames (§8.5.4), start-up and supervision."""

import micropython

from backlight.chips.driver import Driver
from backlight.chips.led7708 import registers as layout
from backlight.chips.led7708.bus import Chain
from backlight.chips.led7708.registers import CHSEL, DEVCFG0, DEVCFG1, GSLAT, field, set_field
from backlight.chips.led7708.watch import Flags
from backlight.errors import ChipError
from backlight.loader import borrow

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from viper import ptr8, ptr16

    from backlight.chips.driver import Task
    from backlight.chips.led7708.bus import Transfer
    from backlight.ports.bus import Program
    from backlight.ports.port import Port

_POLL_MS = 20
_KEYED_EVERY = 8  # polls: continuous status goes on even when nothing reaches DIN
_LONGEST = layout.MAX_CHAIN + 1

# A chip can reset at any moment, to a gain that may be over the limit. It lights only with both
# CHSEL and DEN, so a running chain always gets the gain between those two.
_LIVE_ORDER = (GSLAT, CHSEL, DEVCFG1, DEVCFG0)


class Led7708(Driver):
    CHANNELS = layout.CHANNELS
    EN_RESETS = True

    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any], port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.bits = cfg["drive.bits"]
        self.width = self.bits if cfg["drive.format"] == "packed" else 16
        self.words = [[0] * 5 for _ in range(self.count)]  # each chip's registers, as written
        self.chain = Chain(self)
        self.flags = Flags(self)
        self._continuous = False
        # While the chips or the wiring are in doubt, a write that clears DEN could touch a locked
        # bit, or arrive as all ones and raise the gain. One to CHSEL can do neither.
        self._dark = self._deselect = self.chain.program([(CHSEL, [0] * _LONGEST)])
        self._interrupted = bool(port.found)

    def layout(self) -> tuple[list[int], list[int]]:
        """Channel 16 goes first in every format (§8.5.4)."""
        at, chips = self.port.frames[0].at, range(self.count - 1, -1, -1)
        if self.cfg["drive.format"] == "packed":
            return list(range(16 * self.count - 1, -1, -1)), [at[0] * 8, 16 * self.count]
        channels = [16 * chip + 15 - word for word in range(16) for chip in chips]
        return channels, [each for word in range(16) for each in (at[2 * word] * 8, self.count)]

    def finish(self, frame: Program) -> None:
        _move_tails(frame.tx, frame.at, frame.bits, len(frame.bits) - 1)

    def dark(self) -> Program:
        for words in self.words:
            words[CHSEL] = 0
        if not self._interrupted:
            return self._dark
        # A soft reset has left LE high. Whatever key its fall makes must find zeros.
        self._interrupted = False
        zeros = [(1, 0, 16 * _LONGEST)]
        return self.port.program(zeros + layout.write(_LONGEST, layout.WRITE_CHSEL))

    def probe(self) -> Task:
        self._dark = self._deselect
        return (yield from borrow("chips.led7708.setup").probe(self))

    def start(self) -> Task:
        """ST's order: DEVCFG0 with DEN clear, DEVCFG1, CHSEL, and DEVCFG0 with DEN set."""
        self.flags = Flags(self)
        self._continuous = False
        self._take_plan(0)
        stopped = [words[DEVCFG0] for words in self.words]
        self._dark = self.chain.program([(CHSEL, [0] * self.count), (DEVCFG0, stopped)])
        latency = any(self.plan.latencies) or not self.port.has_enable
        order = [DEVCFG0, DEVCFG1, CHSEL] + [GSLAT] * latency
        yield from self.store(self.words, order + [DEVCFG0] * self.chain.by_write)
        self.port.stream(True)  # dark frames, to replace what the chips may still hold
        yield self.port.nothing
        self._take_plan(1)
        yield from self.store(self.words, [DEVCFG0])

    def update(self, cfg: dict[str, Any], plan: dict[str, Any]) -> Task:
        yield from self.check()
        self.cfg, self.plan = cfg, plan
        self.port.set_delay(plan.delay_us)
        self.chain.tune(cfg)
        self._continuous = False
        self._take_plan(1)
        yield from self.store(self.words)

    def store(
        self,
        words: list[list[int]],
        order: Sequence[int] = _LIVE_ORDER,
        toggle: list[int] | None = None,
    ) -> Task:
        """Write these registers of every chip, and verify all that can be read.

        `toggle` is a DEVCFG0 for each chip, to hold just before the last write.
        """
        transfers: list[Transfer] = []
        for register in order:
            transfers.append((register, [each[register] for each in words]))
            if register == DEVCFG1 and self.chain.by_write:  # it answers only now
                transfers.append((DEVCFG1, None))
        if toggle:
            transfers.insert(len(transfers) - 1, (DEVCFG0, toggle))
        yield from self.chain.exchange(transfers)
        yield from self.chain.fetch()
        self._verify(words, "read_back", "check DIN and LE, or lower drive.bus_hz")
        if order is _LIVE_ORDER:
            # These two cannot be read, so a reset just after them would go unseen. With the gain
            # verified they are safe to repeat: a reset from now on leaves DEN clear.
            yield from self.chain.exchange(transfers[:2])

    def check(self) -> Task:
        """Raise ChipError unless every chip still holds its set-up."""
        yield from self.chain.fetch()
        self._verify(self.words)

    def watch(self) -> Task:
        """Continuous status only ever says that nothing has changed. The read keys say what has."""
        chain = self.chain
        yield from self.check()
        while True:
            self.flags.report()
            if (yield from self.flags.tend()):
                continue
            chain.note()
            same, polls = True, 0
            while same:
                yield _POLL_MS
                polls = (polls + 1) % _KEYED_EVERY
                if polls and field(self.words[0], "csrd"):
                    yield self.port.nothing
                    if chain.status_agrees():
                        self._continuous = True
                        continue
                for program in chain.polls:  # noqa: UP028 (`yield from` would allocate)
                    yield program
                same = chain.polls_agree()
            chain.take_polls()
            self._verify(self.words)

    def names(self) -> list[str]:
        fields = layout.FIELDS
        return sorted(fields, key=lambda name: (fields[name][:2], -fields[name][2]))

    def read(self, chip: int, names: list[Any]) -> Task:
        """CHSEL and GSLAT have no read key, and read as what was sent."""
        for name in names:
            if name not in layout.FIELDS:
                raise self.unknown(name)
        yield from self.chain.fetch()
        words = self.chain.found[chip][:]
        words[CHSEL], words[GSLAT] = self.words[chip][CHSEL], self.words[chip][GSLAT]
        return [field(words, name) for name in names]

    def write(self, chip: int, name: Any, value: int) -> Task:
        yield from borrow("chips.led7708.access").write(self, chip, name, value)

    def status(self) -> dict[str, Any]:
        return {
            "gsck_hz": round(self.plan.gsck_hz),
            "full_duty_percent": round(self.plan.full_duty_percent, 1),
            "read_lag": self.chain.lag,
            "continuous_status": self._continuous,
        }

    def _take_plan(self, enabled: int) -> None:
        for chip in range(self.count):
            latency = self.plan.latencies[chip]
            selected = self.used(chip) & ~self.flags.cut[chip]
            words = self.plan.words + [selected, latency & 0xFFFF, 0]
            set_field(words, "lat16", latency >> 16 & 1)
            set_field(words, "lat17", latency >> 17)
            set_field(words, "den", enabled)
            if chip == 0:  # the master
                set_field(words, "sdms", self.cfg["drive.slaves"])
                if self.cfg["vsync.source"] == "chip":
                    set_field(words, "dsys", 0)
            self.words[chip] = words

    def _verify(
        self, words: list[list[int]], code: str = "chip_reset", advice: str = "check its supply"
    ) -> None:
        found = self.chain.found
        wrong = [
            chip
            for chip in range(self.count)
            if [found[chip][DEVCFG0] & ~layout.DEVCFG0_FLAGS, found[chip][DEVCFG1]]
            != words[chip][:2]
        ]
        if not wrong:
            return
        self._dark = self._deselect
        # A break hides the chips before it, and those after it are asked the wrong question.
        silent = [chip for chip in wrong if found[chip][DEVCFG0] in (0, 0x7FFF)]
        if silent:
            message = "the chain is broken at this chip; check its supply and its link to the next"
            raise ChipError("chip_missing", silent[-1], message)
        chip = wrong[-1]
        message = "DEVCFG0 and DEVCFG1 read 0x%04x and 0x%04x, not 0x%04x and 0x%04x; %s"
        raise ChipError(code, chip, message % tuple(found[chip][:2] + words[chip][:2] + [advice]))


@micropython.viper
def _move_tails(tx: ptr8, at: ptr16, bits: ptr16, steps: int) -> object:
    """Codes are packed straight through a transfer. Copy its last bits to the step with LE high."""
    step = 0
    while step < steps:
        key = bits[step + 1]
        tx[at[step + 1]] = tx[at[step] + (bits[step] >> 3)] << (8 - key)
        step += 2
    return None


DRIVER = Led7708
