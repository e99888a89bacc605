"""The shortest times that a datasheet allows on the bus, measured over the whole capture.

Each edge may be up to a sample late, so a time counts as too short only if it is by more than that.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backlightctl.capture.decode.decoder import Decoder
from backlightctl.capture.spi import BLOCK, Bus
from backlightctl.capture.trace import Ints

_WORDS = {
    "sck_rate": "the clock's period is",
    "sck_high": "the clock is high for",
    "sck_low": "the clock is low for",
    "select_setup": "the select leads the first clock by",
    "select_hold": "the select ends after the last clock by",
    "select_gap": "the select rests for",
    "mod_setup": "a MOD pin leads the select by",
    "data_setup": "data leads the clock by",
    "data_hold": "data is held for",
}
_RUN = 7  # periods in a byte, over which the clock's rate is measured


@dataclass(frozen=True)
class Broken:
    rule: str
    times: int
    first_ns: int
    chip: int | None
    detail: str  # of the first time


def judge(decoder: Decoder) -> list[Broken]:
    found = []
    for rule, (least_ns, source) in decoder.least_ns().items():
        periods = _RUN if rule == "sck_rate" else 1
        limit_ns = least_ns * periods - decoder.bus.capture.step_ns
        times, first = 0, None
        for at_ns, took_ns in _measure(decoder.bus, rule) if limit_ns > 0 else ():
            short = np.flatnonzero(took_ns < limit_ns)
            times += len(short)
            if len(short) and first is None:
                first = int(at_ns[short[0]]), took_ns[short[0]] / periods
        if first:
            detail = f"{_WORDS[rule]} {first[1]:.0f} ns, under {least_ns:.0f} ns ({source})"
            found.append(Broken(rule, times, first[0], None, detail))
    return found


def _measure(bus: Bus, rule: str) -> Iterator[tuple[Ints, Ints]]:
    """In blocks: when each such time began, and how long it was."""
    wires, transfers = bus.roles.wires, bus.whole()
    transfers = transfers[transfers["start_ns"] > 0]
    tick_ns = wires["sck"].tick_ns

    def between(early: Ints, late: Ints) -> Iterator[tuple[Ints, Ints]]:
        for at in range(0, min(len(early), len(late)), BLOCK):
            ends = late[at : at + BLOCK]
            starts = early[at : at + len(ends)]
            yield starts * tick_ns, (ends[: len(starts)] - starts) * tick_ns  # type: ignore[misc]

    if rule == "sck_rate":
        yield from between(bus.clocks, bus.clocks[_RUN:])
    elif rule in ("sck_high", "sck_low"):
        first = int(wires["sck"].first == (rule == "sck_high"))
        yield from between(wires["sck"].ticks[first::2], wires["sck"].ticks[first + 1 :: 2])
    elif rule == "select_setup":
        yield transfers["start_ns"], transfers["first_ns"] - transfers["start_ns"]
    elif rule == "select_hold":
        yield transfers["last_ns"], transfers["end_ns"] - transfers["last_ns"]
    elif rule == "select_gap":
        for select in np.unique(transfers["select"]):
            own = transfers[transfers["select"] == select]
            yield own["end_ns"][:-1], own["start_ns"][1:] - own["end_ns"][:-1]
    elif rule == "mod_setup":
        for edges in (wires[role].ns() for role in ("mod0", "mod1") if role in wires):
            before = np.searchsorted(edges, transfers["start_ns"], "right")
            starts = transfers["start_ns"][before > 0]
            yield starts, starts - edges[before[before > 0] - 1]
    else:
        for at in range(0, len(bus.clocks), BLOCK):
            clocks, edges = bus.clocks[at : at + BLOCK], wires["mosi"].ticks
            nearest = np.searchsorted(edges, clocks, "right") - (rule == "data_setup")
            known = (nearest >= 0) & (nearest < len(edges))
            pair = edges[nearest[known]], clocks[known]
            yield from between(*pair) if rule == "data_setup" else between(*pair[::-1])
