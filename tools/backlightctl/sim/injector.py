"""Cause and repair the bench's faults, by name: the chips' own, VSYNC's and MISO's."""

import math
import random
from collections.abc import Callable, Sequence
from functools import partial

from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.wires import Alarm

_ON_A_CHANNEL = ("open", "short")
_NOISE_PULSE_NS = 1000

# The faults of the wiring, and the arguments of each.
_WIRING = {
    "vsync_lost": "",
    "vsync_rate": "HZ",
    "vsync_jitter": "PERCENT",
    "vsync_noise": "[PULSES_A_SECOND]",
    "miso_high": "",
    "miso_low": "",
}

Repair = Callable[[], None]


def number(what: str, text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise ToolError(f"{what} must be a number from {low:g} to {high:g}, not {text}")
    return value


def _index(what: str, text: str, count: int) -> int:
    if not (text.isdecimal() and len(text) < 9 and int(text) < count):
        raise ToolError(f"there is no {what} {text}; give 0 to {count - 1}")
    return int(text)


class Injector:
    """A fault is a list of words: its kind, and then what `kinds` says."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        vsync = bench.board.get("vsync", {})
        self._external = vsync.get("source", "external") in ("external", "multiplied")
        self._usual_hz = bench.video.hz
        self._present: dict[str, Repair] = {}
        self._random = random.Random(0)
        self._noise: Alarm | None = None

    def kinds(self) -> dict[str, str]:
        """Each fault that this bench can have, and its arguments."""
        chips = {
            kind: "[CHIP [CHANNEL]]" if kind in _ON_A_CHANNEL else "[CHIP]"
            for kind in self._bench.panel.FAULTS
        }
        return chips | _WIRING

    def present(self) -> list[str]:
        return list(self._present)

    def inject(self, words: Sequence[str]) -> str:
        """Cause the fault and return its full name."""
        name, place = self._identify(words)
        kind, panel = words[0], self._bench.panel
        if kind in _WIRING:
            self._present[name] = self._break_wiring(kind, words[1:])
        else:
            panel.inject(kind, *place)
            if kind != "reset":  # a brown-out passes by itself
                self._present[name] = partial(panel.repair, kind, *place)
        return name

    def repair(self, words: Sequence[str]) -> list[str]:
        """Repair one fault, or every fault of a kind, or `all`. Returns their names."""
        if list(words) in ([], ["all"]):
            names = self.present()
        else:
            name, _ = self._identify(words)
            names = [
                each for each in self._present if each == name or [each.split()[0]] == list(words)
            ]
            if not names:
                present = ", ".join(self._present) or "none"
                raise ToolError(f"{name} is not injected; the injected faults are: {present}")
        for each in names:
            self._present.pop(each)()
        return names

    def _identify(self, words: Sequence[str]) -> tuple[str, list[int]]:
        kinds, panel = self.kinds(), self._bench.panel
        if not words or words[0] not in kinds:
            problem = f"there is no fault {words[0]} on this board" if words else "name a fault"
            raise ToolError(f"{problem}; give one of {', '.join(kinds)}")
        kind, *given = words
        if len(given) > len(kinds[kind].split()):
            raise ToolError(f"too many words; give {kind} {kinds[kind]}".rstrip())
        if kind in _WIRING:
            return kind, []
        chip, channel = [*given, "0", "0"][:2]
        place = [_index("chip", chip, panel.count)]
        if kind in _ON_A_CHANNEL:
            place.append(_index("channel", channel, panel.CHANNELS))
        return " ".join([kind, *map(str, place)]), place

    def _break_wiring(self, kind: str, given: Sequence[str]) -> Repair:
        nets = self._bench.nets
        if kind in ("miso_high", "miso_low"):
            if "miso" not in nets:
                raise ToolError("this board has no miso pin")
            for other in ("miso_high", "miso_low"):
                self._present.pop(other, None)
            nets["miso"].stick(int(kind == "miso_high"))
            return partial(nets["miso"].stick, None)
        if kind == "vsync_lost":
            wire = self._bench.video.net
            wire.stick(0)  # which also silences a generated VSYNC, or a chip's
            return partial(wire.stick, None)
        if kind == "vsync_noise":
            self._set_noise(number("the pulses a second", [*given, "50"][0], 0.1, 10_000))
            return partial(self._set_noise, 0)
        if not self._external:
            raise ToolError(f'{kind} needs a video source: a board with vsync.source = "external"')
        if not given:
            raise ToolError(f"give {kind} {_WIRING[kind]}")
        video = self._bench.video
        if kind == "vsync_rate":
            video.start(number("the rate in Hz", given[0], 1, 10_000))
            return partial(video.start, self._usual_hz)
        video.jitter = number("the jitter in percent", given[0].removesuffix("%"), 0, 50) / 100
        return partial(setattr, video, "jitter", 0.0)

    def _set_noise(self, per_second: float) -> None:
        clock = self._bench.clock
        if self._noise is not None:
            self._noise.cancel()

        def schedule() -> None:
            wait_ns = _NOISE_PULSE_NS + round(self._random.expovariate(per_second) * 1e9)
            self._noise = clock.call_at(clock.now + wait_ns, fire)

        def fire() -> None:
            if not self._bench.video.net.level:  # a spike must not end a real pulse
                self._bench.video.pulse(_NOISE_PULSE_NS)
            schedule()

        if per_second:
            schedule()
