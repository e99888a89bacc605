"""What is wired to the MCU: the panel and the video source."""

import importlib
import random
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import Any

from backlightctl.sim.models.panel import Panel
from backlightctl.sim.wires import Alarm, Clock, Net


class VideoSource:
    """An external VSYNC. Set `jitter` to 0.05 for periods that vary by ±5 %."""

    PULSE_NS = 20_000

    def __init__(self, clock: Clock, net: Net) -> None:
        self.hz = 0.0
        self.jitter = 0.0
        self._clock = clock
        self.net = net
        self._random = random.Random(0)
        self._next: Alarm | None = None

    def start(self, hz: float) -> None:
        """Start, or change the rate from the next pulse on."""
        self.hz = hz
        if self._next is None:
            self._schedule()

    def stop(self) -> None:
        if self._next is not None:
            self._next.cancel()
            self._next = None

    def pulse(self, width_ns: int) -> None:
        """One pulse now. Out of turn, it is noise."""
        self.net.drive(1)
        self._clock.call_at(self._clock.now + width_ns, lambda: self.net.drive(0))

    def _schedule(self) -> None:
        period_ns = 1e9 / self.hz * (1 + self._random.uniform(-self.jitter, self.jitter))
        self._next = self._clock.call_at(self._clock.now + round(period_ns), self._fire)

    def _fire(self) -> None:
        self.pulse(self.PULSE_NS)
        self._schedule()


class Bench:
    """A board file's wiring. `gpio` has a net for any GPIO number, `nets` those with a name."""

    def __init__(self, clock: Clock, board: Mapping[str, Any]) -> None:
        self.clock = clock
        self.board = board
        self.gpio: dict[int, Net] = defaultdict(lambda: Net("unwired"))
        self.nets: dict[str, Net] = {}
        for name, pins in board["pins"].items():
            if name == "cs":
                for index, pin in enumerate(pins if isinstance(pins, list) else [pins]):
                    self._wire(f"cs{index}", pin, pull=1)
            else:
                self._wire(name, pins, pull=int(name == "fault"))
        self._add_oscillators()

        self.vsync_ns: deque[int] = deque(maxlen=20_000)  # rising edges, whoever drove them
        self.nets["vsync"].watch(self._note_vsync)
        self.video = VideoSource(clock, self.nets.get("vsync_in", self.nets["vsync"]))

        model = importlib.import_module(f"backlightctl.sim.models.{board['chip'].lower()}")
        self.panel: Panel = model.Model(clock, self.nets, board)

        vsync = board.get("vsync", {})
        if vsync.get("source", "external") in ("external", "multiplied"):
            self.video.start(vsync.get("hz", 120) / vsync.get("multiply", 1))

    def _wire(self, name: str, pin: int, pull: int) -> None:
        self.gpio[pin] = self.nets[name] = Net(name, pull)

    def _add_oscillators(self) -> None:
        """A clock with a rate but no GPIO comes from an oscillator on the panel."""
        for name in ("clk", "gsck"):
            hz = self.board.get("drive", {}).get(f"{name}_hz")
            if hz and name not in self.nets:
                self.nets[name] = Net(name)
                self.nets[name].oscillate(hz)

    def _note_vsync(self, level: int) -> None:
        if level:
            self.vsync_ns.append(self.clock.now)
