"""The figures of docs/performance.md that a board can measure by itself. It takes a second.

The picture stays as it is: only the frame that is already showing is built and sent again.
"""

import gc
from time import sleep_ms, ticks_diff, ticks_ms, ticks_us

import machine

from backlight.frame.pipeline import Pipeline

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from backlight.controller import Controller

TRANSIENT = True

_FRAMES = 15
_WATCH_MS = 300
_SETTLE_MS = 25  # the frame counters are brought up to date at each tick


def run(controller: Controller) -> dict[str, Any]:
    controller.check_open()
    controller.wait()
    gc.collect()
    figures: dict[str, Any] = {
        "state": controller.state,
        "zones": len(controller),
        "cpu_mhz": machine.freq() // 1_000_000,
        "free_heap_bytes": gc.mem_free(),
        "still_cpu_percent": _background_percent(),
    }
    # A spare pipeline shades, since the real one would show levels that wait for `show`.
    spare = Pipeline(len(controller))
    spare.tune(controller.config)
    shade, tables, render = spare.shade, spare.tables, controller.output.render

    def frame() -> None:
        shade(tables)
        render()

    times = sorted([_time_us(frame) for _ in range(_FRAMES)])
    figures["new_frame_us"] = times[_FRAMES // 2]
    figures["heap_per_frame_bytes"] = _allocated(frame)
    figures["under_garbage_collection"] = _under_collection(controller)
    return figures


def _time_us(action: Callable[[], Any]) -> int:
    started = ticks_us()
    action()
    return ticks_diff(ticks_us(), started)


def _allocated(action: Callable[[], None]) -> float:
    gc.collect()  # so that no collection is due
    before = gc.mem_alloc()
    for _ in range(_FRAMES):
        action()
    return round((gc.mem_alloc() - before) / _FRAMES, 1)


def _background_percent() -> float:
    """Spin on the clock. A turn that takes far longer than the fastest was interrupted."""
    fastest = 1_000_000
    stolen = interruptions = elapsed = 0
    last = ticks_us()
    while elapsed < 1000 * _WATCH_MS:
        now = ticks_us()
        turn = ticks_diff(now, last)
        last = now
        if elapsed and turn < fastest:  # the first is only part of a turn
            fastest = turn
        if turn > fastest + (fastest >> 1) + 2:
            stolen += turn
            interruptions += 1
        elapsed += turn
    return round(100 * (stolen - interruptions * fastest) / elapsed, 1)


def _under_collection(controller: Controller) -> dict[str, Any]:
    before = controller.timing()
    longest_us = 0
    started = ticks_ms()
    while ticks_diff(ticks_ms(), started) < _WATCH_MS:
        longest_us = max(longest_us, _time_us(gc.collect))
        sleep_ms(1)
    sleep_ms(_SETTLE_MS)
    after = controller.timing()
    found = {"frames_" + key: after[key] - before[key] for key in ("sent", "skipped", "late")}
    found.update(longest_collection_us=longest_us, vsync_hz=after["vsync_hz"])
    return found
