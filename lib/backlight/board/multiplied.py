"""The rule for a VSYNC that is multiplied from the video source's."""

from math import ceil

from backlight.board.kinds import Refusal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings

TRANSIENT = True

_LEAST_RANGE_PERCENT = 0.125  # so that 59.94 Hz passes for 60


def check(cfg: Settings) -> None:
    if not cfg["mcu"].startswith("rp"):
        raise Refusal(
            "vsync.source",
            'the %s cannot time "multiplied" pulses: it has no PIO, and MicroPython\'s callbacks '
            "there come milliseconds late; use an RP2040 or RP2350" % cfg["mcu"],
        )
    if cfg["pins.vsync_in"] is None:
        raise Refusal("pins.vsync_in", "missing; give the GPIO that the source's VSYNC comes in on")
    times = cfg["vsync.multiply"]
    if times is None:
        raise Refusal(
            "vsync.multiply", "missing; give vsync.hz divided by the source's rate, from 1 to 8"
        )
    jitter = cfg["vsync.jitter_percent"]
    if jitter < 2 * times * _LEAST_RANGE_PERCENT:
        raise Refusal(
            "vsync.jitter_percent",
            "one period of the %d takes up all that the source is off its rate; give %g or more"
            % (times, 2 * times * _LEAST_RANGE_PERCENT),
        )
    period_us = 1e6 / cfg["vsync.hz"]
    most_us = ceil(period_us * (times - jitter / 200)) - 10
    if cfg["vsync.phase_us"] > most_us:
        raise Refusal(
            "vsync.phase_us",
            "the source's next edge can come after %d us; give no more than that. The pulses "
            "repeat every %d us, so any multiple of that can be taken off" % (most_us, period_us),
        )
