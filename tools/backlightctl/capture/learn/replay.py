"""Runs a learnt board file in the simulator, and compares its transfers with the capture's."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backlightctl import boards
from backlightctl.capture.learn.board_file import UNCHECKED, writes
from backlightctl.capture.learn.layout import Layout
from backlightctl.capture.learn.traffic import Traffic
from backlightctl.errors import ToolError
from backlightctl.sim.models.described import Model
from backlightctl.sim.simulator import Simulator

_MOST_CLOCKS = 400_000  # the simulator makes every edge, so a long capture is sampled
_MOST_FRAMES = 200


@dataclass(frozen=True)
class Replay:
    start_same: int
    start_total: int
    frames_same: int  # of those that were replayed
    frames_replayed: int
    frames_distinct: int
    delay_us: float
    share: float  # of the capture's whole transfers

    def __str__(self) -> str:
        frames = f"{self.frames_same} of {self.frames_replayed} different frames"
        if self.frames_replayed < self.frames_distinct:
            frames += f" (a sample of the {self.frames_distinct})"
        return (
            f"Replayed in the simulator, it reproduces {np.floor(1000 * self.share) / 10:g} % of "
            f"the capture's transfers: {self.start_same} of {self.start_total} before the first "
            f"frame, and {frames}, {self.delay_us:.0f} us after VSYNC."
        )


def replay(
    text: str, traffic: Traffic, layout: Layout, source: object, progress: Callable[[float], None]
) -> Replay:
    """The firmware is given each frame's levels, and must make the rest of its bytes itself."""
    board = boards.check(tomllib.loads(text.replace(UNCHECKED, UNCHECKED[2:])), source)
    count, shift = len(traffic.frames), 16 - layout.reading.format.bits
    rows = np.hstack(layout.transfers).reshape(count, -1)
    levels = layout.codes().reshape(count, -1) << shift
    _, firsts, repeats = np.unique(rows, axis=0, return_index=True, return_counts=True)
    most = max(8, min(_MOST_FRAMES, _MOST_CLOCKS // (16 * rows.shape[1])))
    chosen = np.argsort(firsts)[np.unique(np.linspace(0, len(firsts) - 1, most).astype(int))]
    period_ms = 1000 / board.settings["vsync.hz"]
    before, _, after = traffic.others()

    with Simulator(board.for_simulator()) as sim:
        panel = sim.panel
        assert isinstance(panel, Model)
        controller = sim.load("backlight").open()
        if controller.state != "running":
            raise ToolError(f"{source} does not start in the simulator: {controller.faults()}")
        started = list(panel.heard)
        same = np.zeros(len(chosen), bool)
        for place, frame in enumerate(firsts[chosen]):
            for zone, level in enumerate(levels[frame].tolist()):
                controller[zone] = level
            controller.show()
            shown_ns = sim.clock.now
            sim.run_until(
                lambda since=shown_ns: _frame_since(panel, since) is not None,  # type: ignore[misc]
                3 * period_ms,
                step_us=250 * period_ms,
            )
            same[place] = _frame_since(panel, shown_ns) == rows[frame].tobytes()
            progress(place / len(chosen))
        start_ns = panel.bursts[-panel.count].start_ns
        delay_us = (start_ns - max(ns for ns in sim.bench.vsync_ns if ns <= start_ns)) / 1000
        if board.settings["vsync.edge"] == "falling":
            delay_us -= sim.bench.video.PULSE_NS / 1000
        panel.heard.clear()
        controller.close()
        closed = list(panel.heard)

    start_same, dark_same = (
        sum(
            _in_order(
                [data for _, data in writes(traffic, part, layout.reading, select)],
                [each.data for each in sent if each.chip == select],
            )
            for select in range(traffic.selects)
        )
        for part, sent in ((before, started), (after, closed))
    )
    frames = traffic.frames.size * repeats[chosen][same].sum() / repeats[chosen].sum()
    share = (start_same + dark_same + frames) / len(traffic.transfers)
    return Replay(
        start_same, len(before), int(same.sum()), len(chosen), len(firsts), delay_us, float(share)
    )


def _frame_since(panel: Model, since_ns: int) -> bytes | None:
    """The bytes of the last frame, if it is whole and began after this time."""
    if len(panel.bursts) < panel.count or panel.bursts[-1].chip != panel.count - 1:
        return None
    start_ns, end_ns = panel.bursts[-panel.count].start_ns, panel.bursts[-1].end_ns
    if start_ns <= since_ns:
        return None
    return b"".join(each.data for each in panel.heard if start_ns <= each.start_ns < end_ns)


def _in_order(wanted: list[bytes], sent: list[bytes]) -> int:
    """How many of `wanted` were sent, in their order."""
    found = at = 0
    for data in wanted:
        if data in sent[at:]:
            found, at = found + 1, sent.index(data, at) + 1
    return found
