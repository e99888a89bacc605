"""Supervision of the iW chips: their faults (§10), and whether they still hold their set-up.

One poll reads all that is needed to judge a chip: the one-time registers, 0x050 and 0x051, and
the status. Every few rounds, one chip's poll is turned to the next piece of its other registers.
`setup.prepare` builds the polls.
"""

from time import ticks_diff, ticks_ms

import micropython
from micropython import const

from backlight import hooks
from backlight.errors import ChipError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8

    from backlight.chips.driver import Fault, Task
    from backlight.chips.iw import IwDriver
    from backlight.ports.bus import Program

_STEADY_ROUNDS = const(4)  # after VSYNC's return, by when the flags for its loss are cleared
_SWEEP_ROUNDS = const(4)  # to each piece, which takes more of the CPU than all the polls do
_ROUND_MS = const(35)  # from the start of a round with no piece, to the tick that ends it

LOST = "the chip has lost its set-up"


class Watch:
    # For each group of chips: its poll, the last answer, what clears its flags, its first chip
    polls: list[tuple[Program, bytearray, Any, int]]
    group: int  # chips in a poll
    steps: int  # in one chip's part of it
    mask: bytearray  # the bits that matter in one chip's answer
    places: list[bytes]  # the values that _judge takes, each as (step, bit, width) triples
    slot: int  # of 0x050, in an image
    sweep: list[tuple[int, int, int, int]]  # each piece's step, slot, usual and own command
    writes: list[Program]  # in place of all that, with no read-back: the settings again
    pause_ms: int

    starting: set[int]  # chips in their first calibration
    hot: set[int]  # or calibrating again after it
    lost: set[int]  # without VSYNC, though the MCU has it
    off: list[dict[int, str | None]]  # each chip's channels that are off, and why
    faults: list[list[Fault]]  # as they were last reported

    def __init__(self, driver: IwDriver) -> None:
        self._driver = driver
        self._flags = [0] * driver.count
        self._steady = self._step = self._usual = 0
        self._turned: Program | None = None  # a poll, while it reads a piece of the sweep

    def run(self, starting: bool = False) -> Task:
        """For ever, or while any chip is `starting`."""
        driver = self._driver
        if not starting:
            for chip in range(driver.count):
                driver.report(chip, self.faults[chip])
        if self._turned:  # Ctrl-C has ended the last run there
            self._turned.put(self._step, 0, driver.head, self._usual)
        turn, again = 0, False  # the turn counts through the chips, and then the pieces
        rounds = 0
        while True:
            began = ticks_ms()
            self._steady = 0 if driver.port.vsync.silent else min(self._steady + 1, _STEADY_ROUNDS)
            for program, seen, clear, first in self.polls:
                yield program
                if program.rx != seen and _changed(
                    program.rx, seen, len(seen), self.mask, len(self.mask)
                ):
                    yield program  # again, so that one misread bit cannot restart the panel
                    if self._inspect(program, seen, clear, first):
                        yield clear
            if starting:
                if not self.starting:
                    return
                yield 0
                continue
            if self.polls:
                rounds = (rounds + 1) % _SWEEP_ROUNDS
                if rounds and not again:
                    yield max(0, _ROUND_MS - ticks_diff(ticks_ms(), began))
                    continue
                chip = turn % driver.count
                step, slot, usual, command = self.sweep[turn // driver.count]
                step += chip % self.group * self.steps
                program = self.polls[chip // self.group][0]
                self._step, self._usual = step, usual
                self._turned = program
                program.put(step, 0, driver.head, command)
                yield program
                program.put(step, 0, driver.head, usual)
                self._turned = None
                if chip in driver.dead or self._holds(program, step, chip, slot):
                    turn, again = (turn + 1) % (driver.count * len(self.sweep)), False
                elif again:
                    raise ChipError("chip_reset", chip, LOST)
                else:
                    again = True
            yield self.pause_ms
            for program in self.writes:
                yield program

    def _inspect(self, program: Program, seen: bytearray, clear: Any, first: int) -> bool:
        """Judge the chips whose answer has changed. Return whether `clear` has work to do."""
        changed = _changed(program.rx, seen, len(seen), self.mask, len(self.mask))
        width = self._driver.width
        found = False
        for index in range(len(seen) // len(self.mask)):
            flags = changed >> index & 1 and self._judge(program, index * self.steps, first + index)
            if clear:
                clear.put(2 * index, width, width, flags)
                found = found or flags != 0
        seen[:] = program.rx
        return found

    def _holds(self, program: Program, step: int, chip: int, slot: int) -> bool:
        """Whether this step has read what the chip's image has from `slot` on."""
        driver = self._driver
        for at in range((program.bits[step] - driver.head) // driver.width):
            if driver.cfg["stream.usb_port"] and hooks.on_tick:  # lets a waiting frame by
                hooks.on_tick()
            value = program.get(step, driver.head + at * driver.width, driver.width)
            if (value ^ driver.images[chip][slot + at]) & driver.masks[chip][slot + at]:
                return False
        return True

    def _judge(self, program: Program, step: int, chip: int) -> int:
        """Report one chip's faults. Return the interrupt flags that have been dealt with."""
        driver = self._driver
        values = [_field(program, step, place) for place in self.places]
        status, current, ready, hot, heated, lost, flags = values[:7]
        # Clearing the last flags may have taken a newer fault's with them.
        values[8] |= self._flags[chip] & 2
        values[10] |= self._flags[chip] & 4
        self._flags[chip] = flags
        silent = status == current and status in (0, (1 << driver.width) - 1)
        faults: list[Fault] = []
        if silent:
            if chip not in driver.dead and len(driver.dead) < driver.count - 1:
                # It may be lit and deaf. Only EN can put it out, and EN resets them all.
                raise ChipError("chip_reset", chip, "the chip has stopped answering")
            driver.dead.add(chip)
            if len(driver.dead) == driver.count:
                raise ChipError(
                    "chip_missing", chip, "no chip answers; check their supply, EN and MISO"
                )
            faults.append(("chip_missing", None))
        elif chip in driver.dead:
            raise ChipError("chip_reset", chip, "the chip answers again")
        else:
            if hot or (heated and not ready):
                self.hot.add(chip)
            elif ready:  # after cooling, it calibrates again by itself (§10)
                self.hot.discard(chip)
            if not (
                self._holds(program, step, chip, 1)
                and self._holds(program, step + 2, chip, self.slot)
                and (ready or chip in self.hot or chip in self.starting)
            ):
                raise ChipError("chip_reset", chip, LOST)
            if chip in self.hot:
                faults.append(("over_temperature", None))
            elif ready:
                _channels(self.off[chip], driver, values[7:])
            if lost and self._steady == _STEADY_ROUNDS:
                self.lost.add(chip)
            if chip in self.lost:
                faults.append(("vsync_lost", None))
            faults += [(kind, channel) for channel, kind in sorted(self.off[chip].items()) if kind]
        if silent or ready or hot:  # the others do not wait for a hot chip
            self.starting.discard(chip)
        if faults != self.faults[chip]:
            self.faults[chip] = faults
            driver.report(chip, faults)
        return flags if ready and not (silent or hot) else 0


def _channels(off: dict[int, Any], driver: IwDriver, values: list[int]) -> None:
    """ch_en says which channels are off. The flags say why, but name only the latest."""
    enabled, opens, open_at, shorts, short_at = values
    open_at -= driver.cfg["drive.first_index"]
    short_at -= driver.cfg["drive.first_index"]
    new = []
    for channel in range(driver.CHANNELS):
        if enabled >> channel & 1:
            off.pop(channel, None)
        elif channel not in off or (
            off[channel] == "channel_off"  # it may have gone just after the flags were read
            and ((opens and channel == open_at) or (shorts and channel == short_at))
        ):
            new.append(channel)
    if shorts and short_at in new:
        opens = opens and open_at in new and open_at != short_at
    for channel in new:
        short = shorts and (channel == short_at or not opens)
        off[channel] = "short" if short else "open" if opens else "channel_off"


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
