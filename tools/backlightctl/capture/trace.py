"""A capture in memory: the times of each wire's edges, and nothing else."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backlightctl.errors import ToolError

Ints = NDArray[np.int64]
Bits = NDArray[np.uint8]

MOST_EDGE_BYTES = 600_000_000
_OSCILLATOR_EDGES = 1 << 17  # more than any transfer has
_OSCILLATOR_HZ = 2000  # above any VSYNC


@dataclass(frozen=True)
class Wire:
    name: str
    first: int  # its level before the first edge
    ticks: Ints  # of its edges; 32 bits wide where the capture's length allows
    tick_ns: float

    def ns(self, level: int | None = None) -> Ints:
        """The times of all the edges, or of those that lead to `level`."""
        return to_ns(self.ticks if level is None else self.edges_to(level), self.tick_ns)

    def edges_to(self, level: int) -> Ints:
        return self.ticks[int(level == self.first) :: 2]

    def at(self, ticks: Ints) -> Bits:
        """The level at these times. An edge in the same tick has happened."""
        passed = np.searchsorted(self.ticks, ticks.astype(self.ticks.dtype), side="right")
        return ((passed + self.first) & 1).astype(np.uint8)

    def steady_hz(self) -> float:
        """Its rate if it is a clock that never pauses, such as HSYNC, and otherwise 0."""
        rises = self.edges_to(1)[: _OSCILLATOR_EDGES // 2]
        if len(rises) < 1000:
            return 0.0
        period = float(rises[-1] - rises[0]) / (len(rises) - 1)
        hz = 1e9 / (period * self.tick_ns) if period else 0.0
        return hz if hz > _OSCILLATOR_HZ and np.diff(rises).max() < 2 * period + 1 else 0.0


@dataclass(frozen=True)
class Capture:
    wires: list[Wire]
    length_ns: int
    step_ns: float  # between two samples: what any one time may be wrong by
    step_is_stated: bool  # by the file; otherwise it is worked out from the edges


class Collector:
    """Takes a reader's blocks. Of a clock that never pauses it keeps only the start."""

    def __init__(self, names: list[str], tick_ns: float, ticks: int | None = None) -> None:
        self._names, self._tick_ns = names, tick_ns
        self._type = np.uint32 if ticks is not None and ticks < 1 << 32 else np.int64
        self._first: dict[int, int] = {}
        self._level: dict[int, int] = {}
        self._edges = [bytearray() for _ in names]  # which, unlike an array, grows in place
        self._oscillators: set[int] = set()

    def wants(self, index: int) -> bool:
        return index not in self._oscillators

    def add(self, index: int, ticks: Ints, levels: Bits) -> None:
        """A wire had these levels from these times on. Repeats do no harm."""
        if not len(levels) or not self.wants(index):
            return
        before = self._level.get(index, self._first.setdefault(index, int(levels[0])))
        self._level[index] = int(levels[-1])
        changed = np.empty(len(levels), bool)
        changed[0] = levels[0] != before
        np.not_equal(levels[1:], levels[:-1], out=changed[1:])
        edges = self._edges[index]
        edges += ticks[changed].astype(self._type).tobytes()
        if len(edges) >= _OSCILLATOR_EDGES * np.dtype(self._type).itemsize:
            if self._wire(index).steady_hz():
                self._oscillators.add(index)
        if sum(map(len, self._edges)) > MOST_EDGE_BYTES:
            most = MOST_EDGE_BYTES // np.dtype(self._type).itemsize // 10**6
            raise ToolError(f"it has over {most} million edges; save a shorter part of it")

    def finish(self, end_tick: int, step_ns: float | None = None) -> Capture:
        wires = [self._wire(index) for index in range(len(self._names))]
        step = step_ns or _sample_ticks(wires) * self._tick_ns
        return Capture(wires, round(end_tick * self._tick_ns), step, step_ns is not None)

    def _wire(self, index: int) -> Wire:
        ticks = np.frombuffer(self._edges[index], self._type)
        return Wire(self._names[index], self._first.get(index, 0), ticks, self._tick_ns)  # type: ignore[arg-type]


def to_ns(ticks: Ints, tick_ns: float) -> Ints:
    return np.asarray(np.rint(ticks * tick_ns), np.int64)


def _sample_ticks(wires: list[Wire]) -> int:
    """Times between edges are whole samples, so those that differ do so by at least one."""
    times = np.unique(np.concatenate([wire.ticks[:50_000] for wire in wires]))
    steps = np.diff(np.unique(np.diff(times)), prepend=0)
    if len(steps) and steps[0] <= 2:
        return 1
    steps = steps[steps > 2]  # less is the rounding of a sample's time to a tick
    return int(steps.min()) if len(steps) else 1
