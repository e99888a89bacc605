"""How far a multiplied VSYNC's pulses are from their ideal places."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from backlightctl.bench.report import Row
from backlightctl.bench.subjects import Firmware, board
from backlightctl.errors import ToolError

_TIMES = 8  # the most, since an error in the spacing adds up
_SOURCE_HZ = 59.94
_PHASE_US = 3000
_LOAD = """\
import gc
keep = [[n] for n in range(1000)]
for _ in range(3): gc.collect()
for _ in range(2): backlight.running().save()
"""


def errors_ns(
    edges: Sequence[int], pulses: Iterable[int], times: int, phase_ns: int
) -> list[float]:
    """For the pulses that belong to the source's periods, all but the last of those."""
    ideal = [
        start + phase_ns + pulse * (end - start) / times
        for start, end in itertools.pairwise(edges[:-1])
        for pulse in range(times)
    ]
    margin = (edges[1] - edges[0]) / times / 2
    found = [each for each in pulses if ideal[0] - margin < each < ideal[-1] + margin]
    if len(found) != len(ideal):
        raise ToolError(f"there were {len(found)} multiplied pulses in place of {len(ideal)}")
    return [each - place for each, place in zip(found, ideal, strict=True)]


def multiplied(_lab: object) -> Iterator[Row]:
    changes = {"vsync.multiply": _TIMES, "vsync.hz": 60 * _TIMES, "vsync.phase_us": _PHASE_US}
    subject = Firmware(board("pico-iw7023-60hz", changes))
    emulator, bench = subject.emulator, subject.emulator.bench
    bench.video.start(_SOURCE_HZ)
    emulator.run(100)
    edges: list[int] = []
    bench.video.net.watch(lambda level: edges.append(subject.now) if level else None)
    emulator.run(20)
    subject.evaluate(_LOAD)
    emulator.run(40)
    subject.check_rules()
    errors = errors_ns(edges, bench.vsync_ns, _TIMES, 1000 * _PHASE_US)
    label = f"Multiplied VSYNC, {_TIMES} × {_SOURCE_HZ} Hz: the worst pulse's error, under load"
    yield Row(label, "µs", max(map(abs, errors)) / 1e3, most=2, decimals=2)
    yield Row("… of this many pulses", "", len(errors))
