"""The LED7708: its serial keys (§8.5), start-up and faults (§8.7).

Guesses about a chain: the farthest chip goes first, and LE covers only the last word.
"""

import micropython

from backlight.chips import led7708_map as layout
from backlight.chips.chain import diagnose
from backlight.chips.driver import Driver
from backlight.chips.led7708_map import (
    CHSEL,
    CHSTA,
    DEST,
    DEVCFG0,
    DEVCFG0_FLAGS,
    DEVCFG1,
    GSLAT,
    field,
    set_field,
)
from backlight.errors import ChipError
from backlight.loader import borrow

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16

    from backlight.bus import Program
    from backlight.chips.driver import Fault, Task
    from backlight.ports.port import Port

_POLL_MS = 20
_WRITE_KEYS = (layout.WRITE_DEVCFG, layout.WRITE_DEVCFG, layout.WRITE_CHSEL, layout.WRITE_GSLAT)
_READABLE = (DEVCFG0, DEVCFG1, CHSTA)
_MARKER = 0xA5C3
_LONGEST = layout.MAX_CHAIN + 1


class Led7708(Driver):
    CHANNELS = layout.CHANNELS
    EN_RESETS = True

    def __init__(self, cfg: dict[str, Any], plan: dict[str, Any], port: Port) -> None:
        super().__init__(cfg, plan, port)
        self.bits = cfg["drive.bits"]
        self.width = self.bits if cfg["drive.format"] == "packed" else 16
        self.words = [[0] * 5 for _ in range(self.count)]  # each chip's registers, as written
        self.found = [[0] * 5 for _ in range(self.count)]  # and as last read
        self._lag = 0
        self._continuous: bool | None = None
        self._kinds: list[dict[int, str]] = []
        self._reads = {register: self._read_program(register, self.count) for register in _READABLE}
        self._dark = port.program(layout.write(_LONGEST, layout.WRITE_DEVCFG))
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
        if not self._interrupted:
            return self._dark
        # A soft reset has left LE high. Whatever key its fall makes must find zeros.
        self._interrupted = False
        return self.port.program(
            [(1, 0, 16 * _LONGEST)] + layout.write(_LONGEST, layout.WRITE_DEVCFG)
        )

    def probe(self) -> Task:
        port = self.port
        yield 10
        port.enable(1)
        yield 10
        if not port.has_enable:  # nothing has reset the chips
            yield self._write_program(DEVCFG1, [DEST | layout.RESET_VALUES[DEVCFG1]] * _LONGEST)
        # Between keys each chip is a 16-bit stage: time a marker through the chain.
        yield port.program([(0, 0, 16 * _LONGEST)])
        program = port.program([(0, 0, 16 * (_LONGEST + 1))])
        program.put(0, 0, 16, _MARKER)
        yield program
        for length in range(_LONGEST + 1):
            if program.get(0, 16 * length, 16) == _MARKER and length != self.count:
                return diagnose(self.count, length, True, 0)
        echoed, level = (
            program.get(0, 16 * self.count, 16) == _MARKER,
            program.get(0, 16 * _LONGEST, 1),
        )

        yield self._reads[DEVCFG1]
        self._lag = int(self._reads[DEVCFG1].get(2, 1, 16) & ~DEST == layout.RESET_VALUES[DEVCFG1])
        yield from self.fetch()
        answered = 0
        for chip in range(self.count - 1, -1, -1):
            found = self.found[chip]
            if (found[DEVCFG0] & ~DEVCFG0_FLAGS, found[DEVCFG1]) == (
                0,
                layout.RESET_VALUES[DEVCFG1],
            ):
                answered += 1
            elif echoed:
                return [
                    ChipError(
                        "register_map",
                        chip,
                        "after reset DEVCFG0 is 0x%04x and DEVCFG1 0x%04x, not 0x0002 and 0x0040; check LE and the chip's type"
                        % (found[DEVCFG0], found[DEVCFG1]),
                    )
                ]
            else:
                break
        return diagnose(self.count, answered, echoed, level)

    def start(self) -> Task:
        self._kinds = [{} for _ in range(self.count)]
        self._take_plan(0)
        yield from self.store((DEVCFG0, DEVCFG1, CHSEL, GSLAT))
        self.port.stream(True)  # dark frames, to replace what the chips may still hold
        yield self.port.nothing
        self._take_plan(1)
        yield from self.store((DEVCFG0,))

    def update(self, cfg: dict[str, Any], plan: dict[str, Any]) -> Task:
        self.cfg, self.plan = cfg, plan
        self.port.set_delay(plan["delay_us"])
        self._take_plan(1)
        yield from self.store((DEVCFG0, DEVCFG1, CHSEL, GSLAT))

    def store(self, registers: tuple[int, ...]) -> Task:
        for register in registers:
            yield self._write_program(register, [words[register] for words in self.words])
        yield from self.fetch()
        for chip in range(self.count - 1, -1, -1):
            if not self._holds(chip):
                wrote, found = self.words[chip], self.found[chip]
                raise ChipError(
                    "read_back",
                    chip,
                    "DEVCFG0 and DEVCFG1 read 0x%04x and 0x%04x after writing 0x%04x and 0x%04x; check DIN and LE, or lower drive.bus_hz"
                    % (found[DEVCFG0], found[DEVCFG1], wrote[DEVCFG0], wrote[DEVCFG1] & ~DEST),
                )
        self.found[0][DEVCFG1] = -1  # so that `watch` looks at the flags again

    def fetch(self) -> Task:
        """Read all that can be read into `found`."""
        for register in _READABLE:
            yield self._reads[register]
            self._take(register)

    def watch(self) -> Task:
        """Trust continuous status only while it agrees with what the read keys gave."""
        yield from self.fetch()
        self._judge()
        while True:
            yield _POLL_MS
            if field(self.words[0], "csrd"):
                yield self.port.nothing
                self._continuous = self._status_agrees()
                if self._continuous:
                    continue
            changed = False
            for index in range(len(_READABLE)):
                yield self._reads[_READABLE[index]]
                changed = self._take(_READABLE[index]) or changed
            if changed:
                self._judge()

    def names(self) -> list[str]:
        return sorted(
            layout.FIELDS, key=lambda name: (layout.FIELDS[name][:2], -layout.FIELDS[name][2])
        )

    def read(self, chip: int, names: list[Any]) -> Task:
        """CHSEL and GSLAT have no read key, and read as what was sent."""
        for name in names:
            if name not in layout.FIELDS:
                raise self.unknown(name)
        seen = [each[:] for each in self.found]
        yield from self.fetch()
        words, self.found = self.found[chip], seen  # `watch` is still to notice any change
        words[CHSEL], words[GSLAT] = self.words[chip][CHSEL], self.words[chip][GSLAT]
        return [field(words, name) for name in names]

    def write(self, chip: int, name: Any, value: int) -> Task:
        yield from borrow("chips.led7708_raw").write(self, chip, name, value)

    def status(self) -> dict[str, Any]:
        return {
            "gsck_hz": round(self.plan["gsck_hz"]),
            "read_lag": self._lag,
            "continuous_status_agrees": self._continuous,
        }

    def _take_plan(self, enabled: int) -> None:
        for chip in range(self.count):
            words = self.plan["words"] + [0]
            words[CHSEL] = self.used(chip)
            set_field(words, "den", enabled)
            if chip == 0:  # the master
                set_field(words, "sdms", self.cfg["drive.slaves"])
                if self.cfg["vsync.source"] == "chip":
                    set_field(words, "dsys", 0)
            self.words[chip] = words

    def _write_program(self, register: int, words: list[int]) -> Program:
        return self._keyed_program(layout.write(len(words), _WRITE_KEYS[register]), words)

    def _read_program(self, register: int, count: int) -> Program:
        """Guess: DEST in the word under the key selects which DEVCFG answers."""
        key = layout.READ_CHSTA if register == CHSTA else layout.READ_DEVCFG
        return self._keyed_program(layout.read(count, key), [DEST * (register == DEVCFG1)] * count)

    def _keyed_program(self, steps: Any, words: list[int]) -> Program:
        program = self.port.program(steps)
        key = steps[1][2]
        for chip in range(1, len(words)):
            program.put(0, 16 * (len(words) - 1 - chip), 16, words[chip])
        program.put(0, 16 * (len(words) - 1), 16 - key, words[0] >> key)
        program.put(1, 0, key, words[0])
        return program

    def _take(self, register: int) -> bool:
        """Decode a read. Return whether any chip's answer has changed."""
        changed = False
        mask = 0xFFFF if register == CHSTA else 0x7FFF
        for chip in range(self.count):
            word = self._reads[register].get(2, 16 * (self.count - 1 - chip) + self._lag, 16) & mask
            changed = changed or word != self.found[chip][register]
            self.found[chip][register] = word
        return changed

    def _status_agrees(self) -> bool:
        """Whether the last frame brought back continuous status that matches `found` (§8.8.2)."""
        order = layout.STATUS_ORDERS[self.cfg["drive.status_order"]]
        for chip in range(self.count):
            start = 16 * self.bits * (self.count - 1 - chip)
            for index in range(len(_READABLE)):
                register = _READABLE[index]
                word = self.port.reply.get(0, start + 16 * order.index(register), 16)
                if word & (0xFFFF if register == CHSTA else 0x7FFF) != self.found[chip][register]:
                    return False
        return True

    def _holds(self, chip: int) -> bool:
        wrote, found = self.words[chip], self.found[chip]
        return (
            found[DEVCFG0] & ~DEVCFG0_FLAGS == wrote[DEVCFG0]
            and found[DEVCFG1] == wrote[DEVCFG1] & ~DEST
        )

    def _judge(self) -> None:
        for chip in range(self.count - 1, -1, -1):  # a break hides the chips before it
            if self.found[chip][DEVCFG1] in (0, 0x7FFF) and not self._holds(chip):
                raise ChipError(
                    "chip_missing",
                    chip,
                    "the chain is broken at this chip; check its supply and its link to the next",
                )
            if not self._holds(chip):
                raise ChipError("chip_reset", chip, "the chip has lost its set-up")
        for chip in range(self.count):
            found, kinds = self.found[chip], self._kinds[chip]
            faults: list[Fault] = []
            if field(found, "otaf"):
                faults.append(("over_temperature", None))
            if (
                field(found, "cfp")
                and kinds.setdefault(-1, "over_temperature" if faults else "over_voltage")
                == "over_voltage"
            ):
                faults.append(("over_voltage", None))
            for channel in range(self.CHANNELS):
                if found[CHSTA] >> channel & 1:
                    # CHSTA does not say which. An open string runs the supply to its top (§8.7.4).
                    faults.append(
                        (
                            kinds.setdefault(channel, "open" if field(found, "ovfw") else "short"),
                            channel,
                        )
                    )
                else:
                    kinds.pop(channel, None)
            self.report(chip, faults)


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
