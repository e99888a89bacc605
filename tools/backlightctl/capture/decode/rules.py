"""Plays a capture to the chip's model, which knows the datasheet's other rules.

The model takes each edge in turn. Of a long capture it hears the start, and then only the frames
that are unlike the rest.
"""

import importlib
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from backlightctl.capture.decode.decoder import Decoder
from backlightctl.capture.decode.timing import Broken
from backlightctl.capture.trace import Ints, Wire, to_ns
from backlightctl.sim.models.panel import Panel, Violation
from backlightctl.sim.stubs.clock import VirtualClock
from backlightctl.sim.wires import Net

MOST_CLOCKS = 300_000  # from the start, and as many again of the later frames
_WAKE_NS = 10_000_000  # more than any model takes to wake; that time is only a guess
_SETTLE_FRAMES = 6  # after a change, before a model judges the settings
_EXTREMES = 3


def judge(decoder: Decoder, progress: Callable[[float], None]) -> tuple[list[Broken], float]:
    """The broken rules, and the share of the capture's clocks that the model has heard."""
    spans, share = _choose(decoder)
    player = _Player(decoder)
    ignored = decoder.unjudged() | decoder.least_ns().keys()
    counts: Counter[str] = Counter()
    firsts: dict[str, Violation] = {}
    for index, (start_ns, end_ns) in enumerate(spans):
        player.play(start_ns, end_ns)
        for violation in player.panel.violations:
            if violation.rule not in ignored:
                counts[violation.rule] += 1
                firsts.setdefault(violation.rule, violation)
        player.panel.violations.clear()
        progress(index / len(spans))
    return [
        Broken(rule, counts[rule], first.time_ns - _WAKE_NS, first.chip, first.detail)
        for rule, first in firsts.items()
    ], share


def _choose(decoder: Decoder) -> tuple[list[tuple[int, int]], float]:
    """Spans of time, each from the start of a frame to that of the next."""
    frames, transfers = decoder.frames, decoder.bus.whole()
    begin_ns = int(transfers["start_ns"][0]) - 2
    if not decoder.bus.transfers["whole"][0]:
        begin_ns = max(begin_ns, int(decoder.bus.transfers["end_ns"][0]) + 1)
    end_ns = int(transfers["end_ns"].max()) + 1
    cuts = np.concatenate([[begin_ns], np.maximum(frames.starts_ns - 2, begin_ns), [end_ns]])
    clocks = np.bincount(
        np.searchsorted(cuts, transfers["end_ns"], "right") - 1, transfers["bits"], len(cuts) - 1
    )
    chosen = np.cumsum(clocks) - clocks < MOST_CLOCKS

    odd = [np.unique(clocks, return_index=True)[1]]
    measures = [frames.codes.max(axis=1, initial=0).astype(np.int64)]
    if vsync := decoder.bus.roles.wires.get("vsync"):
        edges = np.concatenate([[0], vsync.ns(decoder.vsync_level())])
        last = edges[np.searchsorted(edges, frames.starts_ns, "right") - 1]
        measures += [last - frames.starts_ns, frames.ends_ns - last]
    odd += [
        np.argsort(np.where(chosen[1:], -(1 << 62), each))[-_EXTREMES:] + 1 for each in measures
    ]
    changed = np.searchsorted(cuts, [change.ns for change in decoder.changes], "right") - 1
    odd.append((np.unique(changed)[:, None] + np.arange(_SETTLE_FRAMES)).ravel())
    left = MOST_CLOCKS
    for span in np.concatenate(odd).clip(0, len(clocks) - 1).tolist():
        if not chosen[span] and clocks[span] <= left:
            chosen[span], left = True, left - clocks[span]

    spans = [(int(cuts[span]), int(cuts[span + 1])) for span in np.flatnonzero(chosen)]
    spent = np.searchsorted(np.cumsum(transfers["bits"]), 2 * MOST_CLOCKS)
    if spent < len(transfers) and transfers["end_ns"][spent] < cuts[chosen.argmin() or -1]:
        # One span has more than all that is allowed: a capture with hardly any frames.
        stop_ns = int(transfers["end_ns"][spent]) + 1
        spans = [(start, min(end, stop_ns)) for start, end in spans if start < stop_ns]
        return spans, 2 * MOST_CLOCKS / float(clocks.sum())
    return spans, float(clocks[chosen].sum() / clocks.sum())


class _Player:
    """The model, on nets of its own. Its time is the capture's and `_WAKE_NS`."""

    def __init__(self, decoder: Decoder) -> None:
        wires, drive = decoder.bus.roles.wires, decoder.soldered()
        selects = {f"cs{n}": wire for n, wire in enumerate(decoder.bus.roles.selects())}
        self._bus: dict[str, Wire] = {
            role: wires[role] for role in ("mosi", "mod0", "mod1", "le") if role in wires
        }
        self._bus |= selects | {"sck": wires["sck"]}
        self._clock = clock = VirtualClock()
        names = {"mod0", "mod1", "vsync", "clk", "gsck", "en", *self._bus}
        self._nets = nets = {
            name: Net(name, int(name in selects or name == "en")) for name in names
        }
        for name in ("clk", "gsck"):
            nets[name].oscillate(drive.get(f"{name}_hz", 0))
        model = importlib.import_module(f"backlightctl.sim.models.{decoder.NAME}")
        board = {"count": decoder.chain_length(), "pins": {}, "drive": drive}
        self.panel: Panel = model.Model(clock, nets, board)

        for role in ("vsync", "en") if decoder.EN_RESETS else ("vsync",):
            if wire := wires.get(role):
                times = np.concatenate([[-_WAKE_NS], wire.ns()])
                levels = (np.arange(len(times)) + wire.first) % 2
                if role == "en":
                    ends = np.concatenate([[-_WAKE_NS], np.sort(decoder.bus.transfers["end_ns"])])
                    quiet = ends[np.searchsorted(ends, times, "right") - 1] + 1
                    early = np.maximum(times - _WAKE_NS, quiet)
                    times = np.maximum.accumulate(np.where(levels, early, times))
                self._schedule(nets[role], iter(zip(times.tolist(), levels.tolist(), strict=True)))

    def _schedule(self, net: Net, edges: Iterator[tuple[int, int]]) -> None:
        def fire(level: int) -> None:
            net.drive(level)
            self._schedule(net, edges)

        if edge := next(edges, None):
            self._clock.call_at(edge[0] + _WAKE_NS, lambda: fire(edge[1]))

    def play(self, start_ns: int, end_ns: int) -> None:
        columns: list[tuple[Ints, ...]] = []
        for index, (role, wire) in enumerate(self._bus.items()):
            bounds = np.ceil((np.array([start_ns, end_ns]) + 0.5) / wire.tick_ns).clip(0)
            first, past = np.searchsorted(wire.ticks, bounds.astype(wire.ticks.dtype))
            times = np.concatenate([[start_ns], to_ns(wire.ticks[first:past], wire.tick_ns)])
            levels = (np.arange(first, past + 1) + wire.first) % 2
            # Within one sample: what begins a transfer, then the clock, then what ends one.
            ends = {"le": levels == 0, "mosi": False, "sck": False}.get(role, levels == 1)
            ends |= role.startswith("mod")
            columns.append((times, index + len(self._bus) * ends + 0 * levels, levels))
        times, order, levels = map(np.concatenate, zip(*columns, strict=True))
        sorting = np.lexsort((order, times))
        drives = [self._nets[role].drive for role in self._bus] * 2
        clock = self._clock
        rows = (
            (times + _WAKE_NS)[sorting].tolist(),
            order[sorting].tolist(),
            levels[sorting].tolist(),
        )
        for ns, wire_number, level in zip(*rows, strict=True):
            if ns >= clock.next_ns:
                clock.run_to(ns)
            clock.now = ns
            drives[wire_number](level)
