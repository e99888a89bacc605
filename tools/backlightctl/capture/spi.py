"""From a capture's wires to its transfers: the bits between two edges of a select."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backlightctl.capture.roles import Roles
from backlightctl.capture.trace import Bits, Capture, Ints, Wire, to_ns
from backlightctl.errors import ToolError

MOST_TRANSFERS = 1_000_000
BLOCK = 1 << 20  # clocks that are worked on at once
_ADVISED_SAMPLES = 4  # in a period of the clock
_LEAST_SAMPLES = 3.5  # with fewer, a short half of it can fall between two
_FRAME_PAUSE_NS = 200_000  # with no select, a pause that surely ends a transfer

# A transfer: which select, its edges, its first and last clock, and its place among all the clocks.
# It is not whole if the capture began or ended during it.
TRANSFER = np.dtype(
    [(name, np.int64) for name in ("select", "start_ns", "end_ns", "first_ns", "last_ns")]
    + [("at", np.int64), ("bits", np.int64), ("whole", np.bool_)]
)


@dataclass(frozen=True)
class Bus:
    capture: Capture
    roles: Roles
    mode: int
    select_level: int  # while a chip is selected
    clocks: Ints  # the ticks at which data is sampled
    mosi: Bits  # at each of those
    transfers: NDArray[np.void]  # in the order in which they start

    def whole(self) -> NDArray[np.void]:
        return np.extract(self.transfers["whole"], self.transfers)

    def bits(self, transfer: np.void, role: str = "mosi") -> Bits:
        span = slice(transfer["at"], transfer["at"] + transfer["bits"])
        return self.mosi[span] if role == "mosi" else self.roles.wires[role].at(self.clocks[span])

    def words(
        self, transfer: np.void, width: int = 8, lsb_first: bool = False, role: str = "mosi"
    ) -> Ints:
        """Spare bits are dropped: from the front if the capture began during the transfer."""
        bits = self.bits(transfer, role)
        cut_start = not transfer["whole"] and transfer["at"] == 0
        return to_words(bits[len(bits) % width :] if cut_start else bits, width, lsb_first)

    def clocks_before(self, ticks: Ints) -> Ints:
        return _count(self.clocks, ticks, "left")

    def clock_hz(self) -> float:
        """The usual rate within a transfer, pauses between its bytes included."""
        long = self.transfers[self.transfers["last_ns"] > self.transfers["first_ns"]]
        long = long[long["bits"] >= np.median(long["bits"])] if len(long) else long
        rates = (long["bits"] - 1) * 1e9 / (long["last_ns"] - long["first_ns"])
        return float(np.median(rates)) if len(rates) else 0.0

    def check_sampling(self, word_bits: int) -> list[str]:
        """Refuse a capture that has lost clocks, and warn of one that nearly has."""
        capture, sck = self.capture, self.roles.wires["sck"]
        periods = np.diff(self.clocks[:BLOCK]) * sck.tick_ns / capture.step_ns
        if not len(periods):
            return []
        usual = np.median(periods)
        periods = periods[periods < 1.6 * usual]
        # Times on an exact grid of half periods come from a program, and not from sampling.
        sampled = capture.step_is_stated or np.ptp(periods) > 0.5
        lengths = self.whole()["bits"]
        broken = np.mean(lengths % word_bits != 0) if len(lengths) else 0
        close = sampled and periods.mean() < _LEAST_SAMPLES
        said = f"sampled too slowly, at {1e3 / capture.step_ns:.4g} MHz"
        advice = f"sample at {_ADVISED_SAMPLES} times the bus clock or more"
        if (close and broken > 0.2) or self._outruns_clock(usual * capture.step_ns):
            raise ToolError(f"the capture is {said}: clock pulses are missing; {advice}")
        if close:
            samples = f"a clock period has {periods.mean():.1f} samples"
            return [f"The capture may be {said}: {samples}, so bits may be wrong; {advice}."]
        return []

    def _outruns_clock(self, period_ns: float) -> bool:
        """Whether data changes twice in one period, as it does when the clock is an alias."""
        mosi = self.roles.wires["mosi"]
        edges = mosi.ticks[:BLOCK]
        clock = np.searchsorted(self.clocks[:BLOCK], edges)
        twice = (np.diff(clock) == 0) & (np.diff(edges) * mosi.tick_ns < period_ns / 1.5)
        twice &= np.diff(edges) * mosi.tick_ns < 4 * self.capture.step_ns
        twice &= clock[1:] < min(BLOCK, len(self.clocks))
        return len(edges) > 20 and bool(twice.mean() > 0.2)


def to_words(bits: Bits, width: int, lsb_first: bool = False) -> Ints:
    """The whole words in `bits`, or in each of its rows."""
    weights = 1 << np.arange(width, dtype=np.int64)
    count = bits.shape[-1] // width
    rows = bits[..., : count * width].reshape(*bits.shape[:-1], count, width)
    return rows @ (weights if lsb_first else weights[::-1])


def read(capture: Capture, roles: Roles, mode: int | None = None) -> Bus:
    """With no `mode`, it is worked out. Transfers end at a select, at LE, or else at a pause."""
    sck, mosi = roles.wires["sck"], roles.wires["mosi"]
    if not len(sck.ticks):
        raise ToolError(
            f"the clock, {sck.name}, never moves; check its probe, and that the capture is not "
            "sampled too slowly"
        )
    if mode is None:
        mode = guess_mode(sck, mosi)[0]
    clocks = sck.edges_to(int(mode in (0, 3)))
    selects = [] if "le" in roles.wires else roles.selects()
    level = _select_level(selects, clocks)
    if selects:
        spans = [_selected(wire, level, clocks, capture) for wire in selects]
    elif "le" in roles.wires:
        spans = [_latched(roles.wires["le"], clocks)]
    else:
        spans = [_between_pauses(clocks, sck.tick_ns, capture)]
    for number, each in enumerate(spans):
        each["select"] = number
    transfers = np.concatenate(spans)
    if not len(transfers):
        raise ToolError(
            f"there is no transfer on {roles.describe()}; name the wires with --wire, and check "
            "that the capture is not sampled too slowly"
        )
    transfers = transfers[np.argsort(transfers["start_ns"], kind="stable")]
    bits = np.empty(len(clocks), np.uint8)
    for at in range(0, len(clocks), BLOCK):
        bits[at : at + BLOCK] = mosi.at(clocks[at : at + BLOCK])
    return Bus(capture, roles, mode, level, clocks, bits, transfers)


def guess_mode(sck: Wire, mosi: Wire) -> tuple[int, float]:
    """The mode, and the share of the data's edges that agree with it.

    The clock rests at its idle level, and data changes in the half after it was sampled.
    """
    spans = np.diff(sck.ticks[:BLOCK].astype(np.int64))
    idle = sck.first
    if len(spans) > 1:
        pauses = np.flatnonzero(spans > 2.5 * np.median(spans))
        if len(pauses):
            idle = sck.first ^ 1 ^ round(float(np.mean(pauses & 1)))
    edges = mosi.ticks[:BLOCK].astype(np.int64)
    after = np.searchsorted(sck.ticks[:BLOCK], edges.astype(sck.ticks.dtype), "right")
    inside = (after > 0) & (after <= len(spans))
    inside[inside] = spans[after[inside] - 1] <= 2.5 * np.median(spans) if len(spans) else False
    if not inside.any():
        return 2 * idle, 0.0
    late = float(np.mean((after[inside] + sck.first) & 1 != idle))
    return 2 * idle + (late > 0.5), max(late, 1 - late)


def _select_level(selects: list[Wire], clocks: Ints) -> int:
    """A select is at rest for most of the time; a lone one is active for most of the clocks."""
    if len(selects) == 1:
        return int(selects[0].at(clocks[:BLOCK]).mean() > 0.9 and _rests_at(selects[0]) == 0)
    return int(bool(selects) and not any(map(_rests_at, selects)))


def _rests_at(wire: Wire) -> int:
    spans = np.diff(wire.ticks[:BLOCK].astype(np.int64))
    if len(spans) < 2:
        return wire.first if len(wire.ticks) else 1
    return wire.first ^ int(spans[::2].max() > spans[1::2].max())


def _selected(select: Wire, level: int, clocks: Ints, capture: Capture) -> NDArray[np.void]:
    _check_count(len(select.ticks) // 2)
    edges = select.ticks
    cut_start = select.first == level
    cut_end = (len(edges) + cut_start) % 2 == 1
    end = round(capture.length_ns / select.tick_ns)
    edges = np.concatenate([[0] * cut_start, edges, [end] * cut_end]).astype(edges.dtype)
    starts, ends = edges[::2], edges[1::2]
    first, past = _count(clocks, starts, "left"), _count(clocks, ends, "right")
    whole = np.ones(len(starts), bool)
    whole[:1] &= not cut_start
    whole[-1:] &= not cut_end
    if cut_start and len(starts) > 1:
        # A capture that the select's edge triggered has lost nothing, and waits as usual.
        leads = clocks[np.minimum(first, len(clocks) - 1)].astype(np.int64) - starts
        period = np.median(np.diff(clocks[:1000])) if len(clocks) > 1 else 0
        whole[0] = leads[0] > period and 2 * leads[0] >= np.median(leads[1:])
        whole[0] &= past[0] - first[0] in past[1:] - first[1:]
    return _transfers(clocks, first, past, whole, select.tick_ns, starts, ends)


def _latched(latch: Wire, clocks: Ints) -> NDArray[np.void]:
    _check_count(len(latch.ticks) // 2)
    ends = latch.edges_to(0)
    past = _count(clocks, ends, "left")
    first = np.concatenate([[0], past])[:-1]
    whole = (first > 0) | (past % 16 == 0)
    return _transfers(clocks, first, past, whole, latch.tick_ns, None, ends)


def _between_pauses(clocks: Ints, tick_ns: float, capture: Capture) -> NDArray[np.void]:
    gaps = np.diff(clocks[:BLOCK]) * tick_ns
    if not len(gaps):
        return np.zeros(0, TRANSFER)
    period = float(np.median(gaps))
    pause = max(8 * period, min(usual_pause(gaps[gaps > 8 * period]) / 4, _FRAME_PAUSE_NS))
    cuts = [
        at + 1 + np.flatnonzero(np.diff(clocks[at : at + BLOCK + 1]) * tick_ns > pause)
        for at in range(0, len(clocks), BLOCK)
    ]
    first = np.concatenate([[0], *cuts])
    _check_count(len(first))
    past = np.append(first[1:], len(clocks))
    whole = np.ones(len(first), bool)
    whole[0] &= clocks[0] * tick_ns > 8 * period
    whole[-1] &= capture.length_ns - clocks[-1] * tick_ns > 8 * period
    return _transfers(clocks, first, past, whole, tick_ns, None, None)


def usual_pause(gaps: NDArray[np.float64]) -> float:
    """The length of the gaps that fill the most time, leaving out any that are one of a kind."""
    gaps = np.sort(gaps)
    alike = np.searchsorted(gaps, gaps * 1.25, "right") - np.arange(len(gaps))
    return float(gaps[np.argmax(gaps * alike * (alike > 1))]) if len(gaps) else 0.0


def _count(clocks: Ints, ticks: Ints, side: str) -> Ints:
    """How many clocks come before each time. `searchsorted` would copy them all, being strided."""
    counts = np.zeros(len(ticks), np.int64)
    for at in range(0, len(clocks), BLOCK):
        counts += np.searchsorted(clocks[at : at + BLOCK], ticks, side)  # type: ignore[call-overload]
    return counts


def _check_count(transfers: int) -> None:
    if transfers > MOST_TRANSFERS:
        raise ToolError(
            f"there are {transfers} transfers, and the limit is {MOST_TRANSFERS}; check the "
            "wires' roles, or save a shorter part"
        )


def _transfers(
    clocks: Ints,
    first: Ints,
    past: Ints,
    whole: NDArray[np.bool_],
    tick_ns: float,
    starts: Ints | None,
    ends: Ints | None,
) -> NDArray[np.void]:
    kept = past > first
    transfers = np.zeros(int(kept.sum()), TRANSFER)
    transfers["at"], transfers["bits"] = first[kept], (past - first)[kept]
    transfers["whole"] = whole[kept]
    transfers["first_ns"] = to_ns(clocks[first[kept]], tick_ns)
    transfers["last_ns"] = to_ns(clocks[past[kept] - 1], tick_ns)
    transfers["start_ns"] = (
        transfers["first_ns"] if starts is None else to_ns(starts[kept], tick_ns)
    )
    transfers["end_ns"] = transfers["last_ns"] if ends is None else to_ns(ends[kept], tick_ns)
    return transfers
