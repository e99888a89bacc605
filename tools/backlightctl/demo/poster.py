"""The demo's PNG: the panel, a few frames, and one frame's wires."""

from bisect import bisect_left
from dataclasses import dataclass

from PIL import Image

from backlightctl.boards import Board
from backlightctl.demo.canvas import AMBER, BLUE, CARD, FAINT, GREEN, INK, RULE, Box, Canvas, glow
from backlightctl.demo.capture import Capture, Frame, Trace
from backlightctl.dimming import Light
from backlightctl.dimming.model import backlight

_WIDTH, _MARGIN, _GAP = 1280, 28, 18
_PANE_WIDTH = (_WIDTH - 2 * _MARGIN - 2 * _GAP) / 3
_PANE_HEIGHT = _PANE_WIDTH * 9 / 16
_PLOT_LEFT, _PLOT_RIGHT = _MARGIN + 84, _WIDTH - _MARGIN - 32
_TIMELINE_HEIGHT, _LANE = 236, 17
_FRAMES = 5


@dataclass(frozen=True)
class _Axis:
    start_ns: float
    end_ns: float

    def x(self, at_ns: float) -> float:
        share = (at_ns - self.start_ns) / (self.end_ns - self.start_ns)
        return _PLOT_LEFT + min(1, max(0, share)) * (_PLOT_RIGHT - _PLOT_LEFT)


def draw_poster(board: Board, picture: Light, capture: Capture) -> Image.Image:
    cfg, change = board.settings, capture.change()
    frames = capture.frames[max(0, change - 2) :][:_FRAMES]
    zoomed = capture.frames[change]
    wires = [
        name
        for name, trace in capture.traces.items()
        if name != "vsync" and _edges(trace, zoomed.start_ns, zoomed.end_ns + 1)
    ]
    timeline_top = 122 + _PANE_HEIGHT + _GAP
    wires_top = timeline_top + _TIMELINE_HEIGHT + _GAP
    wires_bottom = wires_top + 78 + _LANE * len(wires)
    canvas = Canvas(_WIDTH, round(wires_bottom + _MARGIN))

    zones = f"{cfg['zones.rows']} x {cfg['zones.cols']} zones"
    chips = f"{cfg['count']} x {cfg['chip'].upper().replace('IW', 'iW')}"
    canvas.text(_MARGIN, 38, f"{chips}, {zones}, {cfg['vsync.hz']:g} Hz", INK, 26)
    source = f"{board.name}: the firmware on a simulated {cfg['mcu'].upper()}"
    made_up = ", with a made-up wire protocol" if board.made_up else ""
    drawn = "Zones and timing are drawn from what the chip models received on their pins."
    canvas.text(_MARGIN, 70, f"{source}{made_up}. {drawn}", size=14)
    _panes(canvas, 122, picture, capture.lit)
    _timeline(canvas, timeline_top, frames, zoomed, capture.traces)
    _wires(canvas, wires_top, wires_bottom, zoomed, {name: capture.traces[name] for name in wires})
    return canvas.finish()


def _panes(canvas: Canvas, top: float, picture: Light, lit: Light) -> None:
    titles = ("The picture", "The LEDs, as the chips drive them", "Behind the LCD (modelled)")
    boxes = []
    for index, title in enumerate(titles):
        left = _MARGIN + index * (_PANE_WIDTH + _GAP)
        canvas.text(left, top - 15, title, INK, 15)
        boxes.append(Box(left, top, left + _PANE_WIDTH, top + _PANE_HEIGHT))
    canvas.picture(boxes[0], picture)
    canvas.zones(boxes[1], lit, gaps=True)
    canvas.picture(boxes[2], glow(backlight(lit, round(_PANE_HEIGHT), round(_PANE_WIDTH))))


def _card(canvas: Canvas, top: float, bottom: float, title: str, note: str) -> None:
    canvas.box(Box(_MARGIN, top, _WIDTH - _MARGIN, bottom), CARD, 8)
    canvas.text(_MARGIN + 16, top + 22, title, INK, 15)
    canvas.text(_PLOT_RIGHT, top + 22, note, anchor="rm")


def _timeline(
    canvas: Canvas, top: float, frames: list[Frame], zoomed: Frame, traces: dict[str, Trace]
) -> None:
    bottom, first_ns = top + _TIMELINE_HEIGHT, frames[0].vsync_ns
    period_ns = frames[0].next_vsync_ns - first_ns
    axis = _Axis(first_ns - period_ns / 30, frames[-1].next_vsync_ns + period_ns / 30)
    note = "a test pattern gives way to the picture between one frame and the next"
    _card(canvas, top, bottom, "Frame timeline", note)
    for at_ns in [frame.vsync_ns for frame in frames] + [frames[-1].next_vsync_ns]:
        canvas.line([(axis.x(at_ns), top + 44), (axis.x(at_ns), bottom - 30)], RULE)
        label = f"{(at_ns - first_ns) / 1e6:.2f} ms"
        canvas.text(axis.x(at_ns), bottom - 18, label, size=12, anchor="mm")

    vsync_y, frame_y, bus_y = top + 138, top + 163, top + 188
    canvas.text(_MARGIN + 16, top + 84, "received")
    canvas.text(_MARGIN + 16, frame_y, "frame")
    _wave(canvas, axis, vsync_y, "vsync", traces["vsync"], GREEN)
    bus = "sck" if "sck" in traces and traces["sck"].edges_ns else "mosi"
    _wave(canvas, axis, bus_y, bus, traces[bus], BLUE)
    for frame in frames:
        if not frame.bursts:
            continue
        left, right = axis.x(frame.start_ns), axis.x(frame.end_ns)
        colour = AMBER if frame is zoomed else FAINT
        canvas.box(Box(left, frame_y - 7, max(right, left + 2), frame_y + 7), colour)
        middle = axis.x((frame.vsync_ns + frame.next_vsync_ns) / 2)
        thumbnail = Box(middle - 64, top + 48, middle + 64, top + 120)
        canvas.box(Box(middle - 66, top + 46, middle + 66, top + 122), colour, 3)
        canvas.zones(thumbnail, frame.zones, gaps=False)
        spare = f"{(frame.next_vsync_ns - frame.end_ns) / 1000:.0f} us to spare"
        if axis.x(frame.next_vsync_ns) - right > 110:
            canvas.text(right + 8, frame_y, spare, size=12)


def _wires(
    canvas: Canvas, top: float, bottom: float, frame: Frame, traces: dict[str, Trace]
) -> None:
    length_ns = frame.end_ns - frame.start_ns
    axis = _Axis(frame.start_ns - length_ns / 50, frame.end_ns + length_ns / 50)
    note = (
        f"starts {(frame.start_ns - frame.vsync_ns) / 1000:.1f} us after VSYNC, "
        f"and takes {length_ns / 1000:.1f} us"
    )
    _card(canvas, top, bottom, "The picture's first frame, on the wires", note)
    for quarter in range(5):
        at_ns = frame.start_ns + quarter * length_ns / 4
        canvas.line([(axis.x(at_ns), top + 40), (axis.x(at_ns), bottom - 30)], RULE)
        label = f"{(at_ns - frame.vsync_ns) / 1000:.1f} us"
        canvas.text(axis.x(at_ns), bottom - 18, label, size=12, anchor="mm")
    for index, (name, trace) in enumerate(traces.items()):
        colour = {"sck": BLUE, "mosi": AMBER, "miso": FAINT}.get(name, GREEN)
        _wave(canvas, axis, top + 50 + index * _LANE, name, trace, colour)


def _edges(trace: Trace, start_ns: float, end_ns: float) -> list[int]:
    edges = trace.edges_ns
    return edges[bisect_left(edges, start_ns) : bisect_left(edges, end_ns)]


def _wave(canvas: Canvas, axis: _Axis, y: float, name: str, trace: Trace, colour: str) -> None:
    canvas.text(_MARGIN + 16, y, name)
    heights = (y + 5, y - 5)
    level = trace.level(axis.start_ns - 1)
    points: list[tuple[float, float]] = [(_PLOT_LEFT, heights[level])]
    for at_ns in _edges(trace, axis.start_ns, axis.end_ns):
        points += [(axis.x(at_ns), heights[level]), (axis.x(at_ns), heights[1 - level])]
        level = 1 - level
    canvas.line([*points, (_PLOT_RIGHT, heights[level])], colour)
