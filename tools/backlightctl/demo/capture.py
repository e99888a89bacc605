"""What the chip models received, frame by frame, with every edge on their wires."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from backlightctl.boards import Board
from backlightctl.dimming import Light
from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.controls import zone_outputs
from backlightctl.sim.models.panel import Burst
from backlightctl.sim.wires import Net


@dataclass(frozen=True)
class Trace:
    first_level: int
    edges_ns: list[int]

    def level(self, at_ns: float) -> int:
        return self.first_level ^ bisect_right(self.edges_ns, at_ns) & 1


@dataclass(frozen=True)
class Frame:
    """One VSYNC period."""

    vsync_ns: int
    next_vsync_ns: int
    bursts: list[Burst]
    zones: Light  # the codes that the chips have received by its end, as shares of full scale

    @property
    def start_ns(self) -> int:
        return min(burst.start_ns for burst in self.bursts)

    @property
    def end_ns(self) -> int:
        return max(burst.end_ns for burst in self.bursts)


@dataclass(frozen=True)
class Capture:
    frames: list[Frame]
    traces: dict[str, Trace]
    lit: Light  # as `Frame.zones`, but what the LEDs get at the end: 0 where no current flows

    def change(self) -> int:
        """The number of the first frame that holds the final codes, and not of the very first."""
        last = self.frames[-1].zones
        return next(
            index
            for index, frame in enumerate(self.frames)
            if index and frame.bursts and np.array_equal(frame.zones, last)
        )

    def summary(self) -> str:
        sent = [frame for frame in self.frames if frame.bursts]
        starts = _span([(frame.start_ns - frame.vsync_ns) / 1000 for frame in sent])
        lengths = _span([(frame.end_ns - frame.start_ns) / 1000 for frame in sent])
        return (
            f"{len(sent)} frames in {len(self.frames)} VSYNC periods, "
            f"{starts} us after VSYNC and {lengths} us long"
        )


def _span(values: list[float]) -> str:
    low, high = f"{min(values):.1f}", f"{max(values):.1f}"
    return low if low == high else f"{low} to {high}"


class Probe:
    """Watches the bench from now until `finish`."""

    def __init__(self, board: Board, bench: Bench, bits: int) -> None:
        self._board = board
        self._bench = bench
        self._full_scale = (1 << bits) - 1
        self._codes = bench.panel.codes()
        self._bursts: list[Burst] = []
        self._traces = {name: self._trace(net) for name, net in bench.nets.items()}
        bench.panel.bursts.clear()
        bench.nets["vsync"].watch(lambda _level: self._collect())  # the panel keeps only so many

    def finish(self) -> Capture:
        self._collect()
        panel = self._bench.panel
        # Periods run from the edge that starts a frame.
        vsync, active = self._traces["vsync"], int(self._board.settings["vsync.edge"] == "rising")
        edges = [at for at in vsync.edges_ns if vsync.level(at) == active]
        frames, codes = [], list(self._codes)
        for begin, end in pairwise(edges):
            bursts = [burst for burst in self._bursts if begin <= burst.start_ns < end]
            for burst in bursts:
                codes[burst.chip * panel.CHANNELS : (burst.chip + 1) * panel.CHANNELS] = burst.codes
            by_zone = dict(zip(self._board.plan.zone_of, codes, strict=True))
            zones = [by_zone[zone] for zone in range(self._board.plan.zones)]
            frames.append(Frame(begin, end, bursts, self._grid(zones)))
        if not any(frame.bursts for frame in frames[1:]):
            raise ToolError("no frame reached the simulated chips")
        outputs = zone_outputs(self._board, panel)
        lit = [each.code if each.duty and each.current_ma else 0 for each in outputs]
        return Capture(frames, self._traces, self._grid(lit))

    def _trace(self, net: Net) -> Trace:
        trace, clock = Trace(net.level, []), self._bench.clock
        net.watch(lambda _level: trace.edges_ns.append(clock.now))
        return trace

    def _collect(self) -> None:
        self._bursts += self._bench.panel.bursts
        self._bench.panel.bursts.clear()

    def _grid(self, codes: list[int]) -> Light:
        rows: int = self._board.settings["zones.rows"]
        return np.array([code / self._full_scale for code in codes]).reshape(rows, -1)
