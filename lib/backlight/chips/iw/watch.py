"""Supervision of the iW chips: their faults (§10), and whether they still hold their set-up.

One poll reads all that is needed to judge a chip, so a fault costs no further traffic.
iw_setup builds the polls.
"""

import micropython

from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8

    from backlight.chips.driver import Fault, Task
    from backlight.chips.iw import IwDriver
    from backlight.ports.bus import Program

_PAUSE_MS = 20
_STEADY_ROUNDS = 4  # after VSYNC's return, by when the chips' flags for its loss are cleared


class Watch:
    def __init__(self, driver: IwDriver) -> None:
        self._driver = driver
        chips = range(driver.count)
        # For each group of chips: its poll, the last answer, what clears its flags, its first chip.
        self.polls: list[tuple[Program, bytearray, Any, int]] = []
        self.mask = bytearray()  # the bits that matter in one chip's answer
        self.steps = 0  # in one chip's part of a poll
        # The values that _judge takes, each as (step, bit, width) triples.
        self.places: list[bytes] = []
        self.starting = set(chips)  # in their first calibration
        self.off: list[dict[int, str | None]] = [{} for _ in chips]  # channels, and why
        self._hot: set[int] = set()  # or calibrating again after it
        self._no_vsync: set[int] = set()
        self._faults: list[list[Fault]] = [[] for _ in chips]
        self._steady = 0

    def run(self, until_started: bool = False) -> Task:
        driver = self._driver
        if not until_started:
            for chip in range(driver.count):
                driver.report(chip, self._faults[chip])
        while self.starting or not until_started:
            if driver.port.vsync.silent:
                self._steady = 0
            elif self._steady < _STEADY_ROUNDS:
                self._steady += 1
            for index in range(len(self.polls)):
                program, seen, clear, first = self.polls[index]
                yield program
                if program.rx != seen and _changed(
                    program.rx, seen, len(seen), self.mask, len(self.mask)
                ):
                    yield program  # again, so that one misread bit cannot restart the panel
                    if self._inspect(program, seen, clear, first):
                        yield clear
            if self.starting or not until_started:
                yield 0 if until_started else _PAUSE_MS

    def _inspect(self, program: Program, seen: bytearray, clear: Any, first: int) -> bool:
        """Judge the chips whose answer has changed. Return whether `clear` has work to do."""
        driver, size = self._driver, len(self.mask)
        changed = _changed(program.rx, seen, len(seen), self.mask, size)
        any_flags = 0
        answer = None
        values: list[int] = []
        for index in range(len(seen) // size):
            flags = 0
            if changed >> index & 1:
                previous, answer = answer, program.rx[index * size : (index + 1) * size]
                if answer != previous:
                    values = [_field(program, index * self.steps, each) for each in self.places]
                flags = self._judge(first + index, values)
            if clear:
                clear.put(2 * index, driver.width, driver.width, flags)
                any_flags |= flags
        seen[:] = program.rx
        return any_flags != 0

    def _judge(self, chip: int, values: list[int]) -> int:
        """Report one chip's faults. Return the interrupt flags that have been dealt with."""
        driver = self._driver
        calibrated, hot, got_hot, no_vsync, flags = values[:5]
        settings = values[10:]
        silent = max(settings) == 0 or min(settings) == (1 << driver.width) - 1
        faults: list[Fault] = []
        if silent:
            if chip not in driver.dead and len(driver.live()) > 1:
                # It may be lit and deaf. Only EN can put it out, and EN resets them all.
                raise ChipError("chip_reset", chip, "the chip has stopped answering")
            driver.dead.add(chip)
            if not driver.live():
                raise ChipError(
                    "chip_missing", chip, "no chip answers; check their supply, EN and MISO"
                )
            faults.append(("chip_missing", None))
        elif chip in driver.dead:
            raise ChipError("chip_reset", chip, "the chip answers again")
        else:
            if hot or (got_hot and not calibrated):
                self._hot.add(chip)
            elif calibrated:  # after cooling, it calibrates again by itself (§10)
                self._hot.discard(chip)
            if settings != list(driver.images[chip][1 : 1 + len(settings)]) or not (
                calibrated or chip in self._hot or chip in self.starting
            ):
                raise ChipError("chip_reset", chip, "the chip has lost its set-up")
            if chip in self._hot:
                faults.append(("over_temperature", None))
            else:
                self._find_channels(self.off[chip], *values[5:10])
            if no_vsync and self._steady == _STEADY_ROUNDS:  # the MCU has VSYNC, the chip not
                self._no_vsync.add(chip)
            if chip in self._no_vsync:
                faults.append(("vsync_lost", None))
            faults += [(kind, channel) for channel, kind in sorted(self.off[chip].items()) if kind]
        if silent or calibrated or hot:  # the others do not wait for a hot chip
            self.starting.discard(chip)
        if faults != self._faults[chip]:
            self._faults[chip] = faults
            driver.report(chip, faults)
        return flags if calibrated and not (silent or hot) else 0

    def _find_channels(
        self,
        off: dict[int, Any],
        enabled: int,
        opens: int,
        open_at: int,
        shorts: int,
        short_at: int,
    ) -> None:
        """ch_en says which channels are off. The flags say why, but name only the latest."""
        for channel in list(off):
            if enabled >> channel & 1:
                del off[channel]
        if opens or shorts:
            driver = self._driver
            open_at -= driver.cfg["drive.first_index"]
            short_at -= driver.cfg["drive.first_index"]
            new = [c for c in range(driver.CHANNELS) if not (enabled >> c & 1 or c in off)]
            if shorts and short_at in new:
                opens = opens and open_at in new and open_at != short_at
            for channel in new:
                off[channel] = "open" if opens and not (shorts and channel == short_at) else "short"


def _field(program: Program, first: int, place: bytes) -> int:
    value = shift = 0
    for at in range(0, len(place), 3):
        value |= program.get(first + place[at], place[at + 1], place[at + 2]) << shift
        shift += place[at + 2]
    return value


@micropython.viper
def _changed(now: ptr8, seen: ptr8, size: int, mask: ptr8, each: int) -> int:
    """A bit for each chip whose answer differs under the mask.

    The rest may change at will: MISO during a command, and the IDACs as they adjust.
    """
    changed = 0
    chip = 1
    inside = 0
    for at in range(size):
        if (now[at] ^ seen[at]) & mask[inside]:
            changed |= chip
        inside += 1
        if inside == each:
            inside = 0
            chip <<= 1
    return changed
