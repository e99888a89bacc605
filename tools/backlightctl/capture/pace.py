"""When frames come: their rate, and their place after VSYNC."""

from dataclasses import dataclass

import numpy as np

from backlightctl.capture.trace import Ints, Wire


@dataclass(frozen=True)
class Pace:
    count: int
    hz: float | None  # of the frames
    burst_us: float
    vsync_hz: float | None = None
    edge: str | None = None  # of VSYNC, from which the delay counts
    jitter_percent: float | None = None
    delay_us: float | None = None  # the usual one
    earliest_us: float | None = None
    latest_us: float | None = None
    crossing: int = 0  # frames that were still on the wire at the next VSYNC


def rate_hz(times_ns: Ints) -> float | None:
    """The usual rate, whatever is missing or extra."""
    periods = np.diff(times_ns)
    if not len(periods) or not (usual := np.sort(periods)[len(periods) // 2]):
        return None
    return float(1e9 / periods[np.abs(periods - usual) <= usual / 4].mean())


def leading_level(vsync: Wire) -> int:
    """The level of VSYNC's pulse, which is its shorter part; 1 for a square wave."""
    spans = np.diff(vsync.ns())
    if len(spans) < 2:
        return 1
    after_first, after_second = np.median(spans[::2]), np.median(spans[1::2])
    high, low = (after_second, after_first) if vsync.first else (after_first, after_second)
    return int(high < 1.2 * low)


def measure(starts_ns: Ints, ends_ns: Ints, vsync: Wire | None, level: int = 1) -> Pace:
    """For frames that start and end so, and the edges of VSYNC that lead to `level`."""
    count, hz = len(starts_ns), rate_hz(starts_ns)
    burst_us = float(np.median(ends_ns - starts_ns)) / 1000 if count else 0.0
    edges = vsync.ns(level) if vsync else starts_ns[:0]
    vsync_hz = rate_hz(edges)
    if vsync_hz is None:
        return Pace(count, hz, burst_us)
    strays = np.abs(np.diff(edges) * vsync_hz / 1e9 - 1)
    edge, jitter = "rising" if level else "falling", 100 * float(strays[strays < 0.25].max())
    after = np.searchsorted(edges, starts_ns, "right")
    delays_us = (starts_ns - edges[after - 1])[after > 0] / 1000
    delays_us = delays_us[delays_us < 1.25e6 / vsync_hz]  # the others came while it was silent
    if not len(delays_us):
        return Pace(count, hz, burst_us, vsync_hz, edge, jitter)
    crossing = int(np.sum(np.searchsorted(edges, ends_ns, "left") > after))
    usual, earliest, latest = map(float, np.percentile(delays_us, [50, 0, 100]))
    return Pace(count, hz, burst_us, vsync_hz, edge, jitter, usual, earliest, latest, crossing)
