"""Arithmetic on what was seen at the pins. Times are in nanoseconds."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from backlightctl.sim.models.panel import Burst

TAG_ZONES = 12


@dataclass
class Record:
    """How a stretch of VSYNC periods went."""

    periods: int = 0
    missed: int = 0
    starts_ns: list[int] = field(default_factory=list)  # from VSYNC, late bursts included
    lengths_ns: list[int] = field(default_factory=list)  # of the frames that were not missed

    def __add__(self, other: "Record") -> "Record":
        return Record(
            self.periods + other.periods,
            self.missed + other.missed,
            self.starts_ns + other.starts_ns,
            self.lengths_ns + other.lengths_ns,
        )

    @property
    def spread_ns(self) -> int | None:
        return max(self.starts_ns) - min(self.starts_ns) if self.starts_ns else None


def judge(vsyncs_ns: Sequence[int], bursts: Iterable[Burst], chips: int, opens_ns: int) -> Record:
    """A period is missed unless each chip gets one burst, between `opens_ns` and the next VSYNC."""
    ordered = sorted(bursts, key=lambda burst: burst.start_ns)
    starts = [burst.start_ns for burst in ordered]
    record = Record()
    for begin, end in pairwise(vsyncs_ns):
        inside = ordered[bisect_left(starts, begin) : bisect_left(starts, end)]
        record.periods += 1
        record.starts_ns += [burst.start_ns - begin for burst in inside if burst.chip == 0]
        if sorted(burst.chip for burst in inside) == list(range(chips)) and all(
            begin + opens_ns <= burst.start_ns and burst.end_ns <= end for burst in inside
        ):
            record.lengths_ns.append(max(burst.end_ns for burst in inside) - inside[0].start_ns)
        else:
            record.missed += 1
    return record


def tag(number: int) -> list[int]:
    """Levels that spell a frame's number in a way that gamma, trim and a power limit keep."""
    return [65535 * (number >> bit & 1) for bit in range(TAG_ZONES)]


def first_shown(bursts: Iterable[Burst]) -> dict[int, int]:
    """For each tag, the start of the first burst that carried it."""
    shown: dict[int, int] = {}
    for burst in bursts:
        if burst.chip == 0:
            number = sum(bool(code) << bit for bit, code in enumerate(burst.codes[:TAG_ZONES]))
            shown.setdefault(number, burst.start_ns)
    return shown


def torn(bursts: Iterable[Burst], chips: int) -> int:
    """How many frames have one tag in their first chip and another in their last.

    The last chip's ends a serpentine row of 16 zones that runs backwards.
    """
    count, first = 0, None
    for burst in bursts:
        if burst.chip == 0:
            first = [bool(code) for code in burst.codes[:TAG_ZONES]]
        elif burst.chip == chips - 1 and first is not None:
            count += first != [bool(code) for code in burst.codes[-16:][:TAG_ZONES]]
    return count


def frames_per_second(times_ns: Sequence[int]) -> float:
    """The rate between the first and the last."""
    if len(times_ns) < 2:
        return 0.0
    return (len(times_ns) - 1) * 1e9 / (max(times_ns) - min(times_ns))


def worst_delay_ns(delivered: Mapping[int, int], shown: Mapping[int, int]) -> int | None:
    """The longest wait from a frame's last byte until it, or a newer one, was on the wires."""
    delays = []
    for number, delivered_ns in delivered.items():
        later = [start_ns for each, start_ns in shown.items() if each >= number]
        if not later:
            return None
        delays.append(min(later) - delivered_ns)
    return max(delays, default=None)
