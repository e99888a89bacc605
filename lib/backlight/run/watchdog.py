"""The optional watchdog. It cannot be stopped, so boot.py starts a feeder after every reset.

The feeder is a scheduled callback: it runs at the REPL and under mpremote, and stops when
callbacks stop, or when a controller is open and its supervision is not ticking. It stops too
when only a reset can put the LEDs out: the port is lost, and the board has no EN pin.
"""

from machine import WDT, Timer

from backlight import hooks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FEED_MS = 250
_ESP32_TIMER = 0  # not 2, which the other timers would stop: see docs/ports.md

_timer: Timer | None = None  # a timer that nothing refers to is collected


def start(timeout_ms: int, rp2: bool) -> None:
    global _timer
    dog = WDT(timeout=timeout_ms)
    seen = -1

    def feed(_timer: Any) -> None:
        nonlocal seen
        controller = hooks.running()
        ticks = -1 if controller is None else controller.supervisor.scheduler.ticks
        if controller is not None:
            port = controller.supervisor.port
            if port.closed and not port.has_enable:
                return
        if ticks < 0 or ticks != seen:
            dog.feed()
        seen = ticks

    if rp2:
        _timer = Timer(-1, period=_FEED_MS, callback=feed, hard=False)
    else:
        _timer = Timer(_ESP32_TIMER)
        _timer.init(period=_FEED_MS, callback=feed)
