"""Drive the zones from a live screen."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import fmean

from .flicker import FlickerFilter
from .frame import Frame
from .light import Levels
from .player import Clock
from .zones import Dimmer

_CONFIRM_EVERY_S = 0.25


@dataclass(frozen=True)
class Pace:
    """`rate_hz` and `delay_s` are means since the report before."""

    elapsed_s: float
    sent: int
    dropped: int  # moments at which the screen was not captured, as a frame was still on its way
    rate_hz: float
    delay_s: float  # from the start of a capture until the board has answered after that frame


def follow(
    capture: Callable[[], Frame],
    dimmer: Dimmer,
    send: Callable[[Levels], None],
    confirm: Callable[[], object],
    rate_hz: float = 60,
    clock: Clock = time,
) -> Iterator[Pace]:
    """Send the screen's levels for as long as the reports, about four a second, are taken.

    A port takes frames long before it has sent them. `confirm` waits for the board to have read
    them all. It costs the board a command, so it follows every frame only while the port is slow.
    """
    flicker = FlickerFilter()
    period_s = 1 / rate_hz
    start_s = reported_s = clock.monotonic()
    slot = sent = reported = 0
    slow = True
    delays_s = []
    while True:
        captured_s = clock.monotonic()
        frame = capture()
        levels = flicker.update(dimmer.frame_levels(frame), frame.glimpse(), captured_s)
        ready_s = clock.monotonic()
        send(levels)
        sent += 1
        report = ready_s - reported_s >= _CONFIRM_EVERY_S
        if slow or report:
            confirm()
            slow = clock.monotonic() - ready_s > period_s / 2
            delays_s.append(clock.monotonic() - captured_s)
        slot = max(slot + 1, int((clock.monotonic() - start_s) / period_s))
        if (wait_s := start_s + slot * period_s - clock.monotonic()) > 0:
            clock.sleep(wait_s)
        if report:
            now_s = clock.monotonic()
            measured_hz = (sent - reported) / (now_s - reported_s)
            yield Pace(now_s - start_s, sent, slot - sent, measured_hz, fmean(delays_s))
            reported, reported_s, delays_s = sent, now_s, []
