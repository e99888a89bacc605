"""Which of a capture's wires does what: by an option, by its name, or by how it behaves."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from backlightctl.capture.trace import Capture, Ints, Wire
from backlightctl.errors import ToolError

SELECTS = tuple(f"cs{number}" for number in range(8))
CLOCKS = ("clk", "gsck", "hsync")  # that a chip counts, and that never pause
ROLES = ("sck", "mosi", "miso", *SELECTS, "vsync", "en", "le", "mod0", "mod1", *CLOCKS)

# What datasheets and analysers call them. "clk" is the bus clock only where nothing else is.
_OTHER_NAMES = {
    "sck": ("sclk", "scl", "dclk", "clock", "clk"),
    "mosi": ("sdi", "din", "si", "data", "copi"),
    "miso": ("sdo", "dout", "so", "cipo"),
    "cs0": ("cs", "csb", "csn", "ncs", "xcs", "ss", "nss"),
    "vsync": ("vs", "sync", "syncin", "gssy"),
    "en": ("lren",),
    "clk": ("clkrunning",),
    "gsck": ("gsckrunning",),
    "hsync": ("hs", "hsyncrunning"),
}
_LOOK = 400_000  # edges of a wire that a guess rests on
_LONGEST_ECHO = 2048  # clocks
_LONGEST_KEY = 13  # clocks for which an LED7708's LE is high


@dataclass
class Roles:
    wires: dict[str, Wire] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)

    def selects(self) -> list[Wire]:
        return [self.wires[role] for role in SELECTS if role in self.wires]

    def names(self) -> dict[str, str]:
        return {role: self.wires[role].name for role in ROLES if role in self.wires}

    def describe(self) -> str:
        return ", ".join(
            (role if name == role else f"{role}={name}") + " (guessed)" * (role in self.guessed)
            for role, name in self.names().items()
        )


def assign(
    capture: Capture,
    given: Iterable[tuple[str, str]] = (),
    needed: Sequence[str] = (),
    optional: Sequence[str] = ("miso", "cs0", "vsync"),
) -> Roles:
    """Find sck, mosi and the `needed` roles, or refuse. Guess the `optional` ones too."""
    roles, settled = Roles(), set()
    for role, name in given:
        role = "cs0" if role == "cs" else role
        if role not in ROLES:
            raise ToolError(f"--wire {role}={name}: the roles are {', '.join(ROLES)}")
        if role in settled:
            raise ToolError(f"--wire gives {role} twice")
        settled.add(role)
        if name.lower() != "none":
            wire = _find(capture, name)
            if not any(wire is each for each in _free(capture, roles)):
                raise ToolError(f"--wire gives {wire.name} two roles")
            roles.wires[role] = wire
    for role in ROLES:
        for name in (role, *_OTHER_NAMES.get(role, ())):
            named = [wire for wire in _free(capture, roles) if _plain(wire.name) == name]
            if (role, name) == ("sck", "clk"):
                named = [wire for wire in named if not ("clk" in optional and wire.steady_hz())]
            if named and role not in settled:
                settled.add(role)
                roles.wires[role] = named[0]

    wanted = {"sck", "mosi", *needed, *optional} - settled
    free = [
        wire
        for wire in _free(capture, roles)
        if len(wire.ticks) and _plain(wire.name) not in ("fault", "supplyrunning")
    ]
    for role, wire in _guess(roles.wires, free, wanted, settled).items():
        roles.wires[role] = wire
        roles.guessed.append(role)
    for role in ("sck", "mosi", *needed):
        if role not in roles.wires:
            raise ToolError(
                f"no wire looks like {role}; name it with --wire {role}=NAME. " + _listed(capture)
            )
    return roles


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _free(capture: Capture, roles: Roles) -> list[Wire]:
    return [wire for wire in capture.wires if all(wire is not w for w in roles.wires.values())]


def _listed(capture: Capture) -> str:
    wires = (f"{wire.name} ({len(wire.ticks)} edges)" for wire in capture.wires)
    return "The capture has " + (", ".join(wires) or "no wires")


def _find(capture: Capture, name: str) -> Wire:
    """`3` also finds `D3` and `Channel 3`."""
    plain = _plain(name)
    for names in ({plain}, {f"d{plain}", f"ch{plain}", f"channel{plain}"}):
        found = [wire for wire in capture.wires if _plain(wire.name) in names]
        found = [wire for wire in found if wire.name == name] or found
        if found:
            return found[0]
    raise ToolError(f"there is no wire {name}. {_listed(capture)}")


def _guess(
    known: Mapping[str, Wire], free: list[Wire], wanted: set[str], settled: set[str]
) -> dict[str, Wire]:
    found: dict[str, Wire] = {}

    def take(role: str, candidates: list[Wire]) -> None:
        if role in wanted and candidates:
            found[role] = candidates[0]
            free[:] = [wire for wire in free if wire is not candidates[0]]

    free.sort(key=lambda wire: -len(wire.ticks))
    steady = sorted(filter(Wire.steady_hz, free), key=Wire.steady_hz, reverse=True)
    for role in ("clk", "gsck"):
        take(role, [wire for wire in steady if wire.steady_hz() > 150_000])  # not HSYNC
    take("hsync", steady)
    free[:] = [wire for wire in free if not wire.steady_hz()]
    take("sck", free)
    sck = found.get("sck") or known.get("sck")
    if sck is None or len(sck.ticks) < 16:
        return found
    bus = _Bus(sck)

    take("le", [wire for wire in free if bus.is_latch(wire)])
    if "cs0" in wanted:
        selects = bus.selects(free)
        for role in SELECTS:
            if role not in settled:
                wanted.add(role)
                take(role, selects[:1])
                selects = selects[1:]
    # The host speaks first, and a chain only echoes it; but a probe on nothing has stray edges.
    data = [wire for wire in free if bus.share_while_clocking(wire) > 0.5]
    busy = [wire for wire in data if 3 * len(wire.ticks) > len(data[0].ticks)]
    busy.sort(key=bus.first_while_clocking)
    if len(busy) > 1 and bus.echo_lag(busy[1], busy[0]) < bus.echo_lag(busy[0], busy[1]):
        del busy[0]
    take("mosi", busy)
    take("miso", [wire for wire in data if wire is not found.get("mosi")])

    # The LX24232's duty packets, which are the most, have both low; its short ones have MOD1 high.
    modes = [wire for wire in free if len(wire.ticks) > 1 and 0 < bus.share_high(wire) < 0.5]
    modes = sorted(filter(bus.moves_in_pauses, modes), key=bus.clocks_while_high)
    take("mod1", modes)
    take("mod0", [wire for wire in modes if wire is not found.get("mod1")])
    take("vsync", sorted(filter(_is_frame_pulse, free), key=lambda wire: -len(wire.ticks)))
    return found


def _is_frame_pulse(wire: Wire) -> bool:
    periods = np.diff(wire.ns(1)[:_LOOK])
    if len(periods) < 2:
        return False
    usual = np.median(periods)
    return bool(5e5 < usual < 5e7 and np.mean(np.abs(periods - usual) < usual / 5) > 0.7)


class _Bus:
    """The first clocks of a capture, against which the other wires are judged."""

    def __init__(self, sck: Wire) -> None:
        self._rises = rises = sck.edges_to(1)[:_LOOK].astype(np.int64)
        self._period = float(np.median(np.diff(rises)))
        self._bursts = np.flatnonzero(np.diff(rises, prepend=-(1 << 60)) > 4 * self._period)

    def _edges(self, wire: Wire) -> Ints:
        edges = wire.ticks[: 2 * _LOOK].astype(np.int64)
        return np.extract(edges <= self._rises[-1] + 4 * self._period, edges)

    def _while_clocking(self, wire: Wire) -> Ints:
        """Its edges between two clocks that follow each other at the usual pace."""
        edges = self._edges(wire)
        after = np.clip(np.searchsorted(self._rises, edges), 1, len(self._rises) - 1)
        early, late = self._rises[after - 1], self._rises[after]
        return np.extract(
            (early <= edges) & (edges <= late) & (late - early < 1.6 * self._period), edges
        )

    def share_while_clocking(self, wire: Wire) -> float:
        return len(self._while_clocking(wire)) / max(1, len(self._edges(wire)))

    def first_while_clocking(self, wire: Wire) -> int:
        """The clock of a burst by which it has mostly begun to move."""
        clocks = np.searchsorted(self._rises, self._while_clocking(wire), "right") - 1
        bursts = np.searchsorted(self._bursts, clocks, "right") - 1
        bursts, first = np.unique(bursts, return_index=True)
        return int(np.median(clocks[first] - self._bursts[bursts]))

    def echo_lag(self, source: Wire, echo: Wire) -> float:
        """The fewest whole bytes by which one wire mostly repeats the other, in clocks."""
        sent, heard = source.at(self._rises), echo.at(self._rises)
        for lag in range(8, min(_LONGEST_ECHO, len(sent) // 2) + 1, 8):
            early, late = sent[:-lag], heard[lag:]
            if np.count_nonzero(early & late) > 0.7 * np.count_nonzero(early | late):
                return lag
        return np.inf

    def moves_in_pauses(self, wire: Wire) -> bool:
        return self.share_while_clocking(wire) < 0.02

    def share_high(self, wire: Wire) -> float:
        return float(wire.at(self._rises).mean())

    def clocks_while_high(self, wire: Wire) -> float:
        lengths = np.diff(self._bursts, append=len(self._rises))
        high = wire.at(self._rises[self._bursts]) == 1
        return float(np.median(lengths[high])) if high.any() else np.inf

    def is_latch(self, wire: Wire) -> bool:
        """High for the last few clocks of transfers: of whole words, alike, or before a pause."""
        steps = np.diff(wire.at(self._rises).astype(np.int8), prepend=0, append=0)
        rises, falls = np.flatnonzero(steps > 0), np.flatnonzero(steps < 0)
        if len(falls) < 3:
            return False
        lengths = np.diff(falls)
        if np.mean(falls - rises <= _LONGEST_KEY) < 0.95 or np.mean(lengths >= 16) < 0.95:
            return False
        alike = np.unique(lengths, return_counts=True)[1].max() / len(lengths)
        return bool(
            max(alike, np.mean(lengths % 16 == 0), np.isin(falls, self._bursts).mean()) > 0.5
        )

    def selects(self, wires: list[Wire]) -> list[Wire]:
        """Those that wrap the clocks most tightly, in the order in which they first do.

        VSYNC wraps them too, but loosely.
        """
        scored = []
        for wire in wires:
            edges = self._edges(wire)
            if len(edges) < 2:
                continue
            clocks = np.diff(np.searchsorted(self._rises, edges))
            level = int(clocks[1::2].sum() > clocks[::2].sum())
            for phase in (level, 1 - level):
                counts, spans = clocks[phase::2], np.diff(edges)[phase::2]
                if len(counts) and np.mean(counts >= 8) > 0.8 and self._splits_no_word(wire):
                    inside = wire.at(self._rises) == wire.first ^ 1 ^ phase
                    tightness = np.median(counts * self._period / np.maximum(spans, 1))
                    if not _is_frame_pulse(wire) or spans.sum() < 0.85 * (edges[-1] - edges[0]):
                        scored.append((float(tightness), wire, inside))
        covered = np.zeros(len(self._rises), bool)
        chosen: list[tuple[int, Wire]] = []
        for _, wire, inside in sorted(scored, key=lambda each: -each[0]):
            if np.mean(covered[inside]) < 0.5 and all(wire is not each for _, each in chosen):
                covered |= inside
                chosen.append((int(inside.argmax()), wire))
        if covered.mean() < 0.6:
            return []
        return [wire for _, wire in sorted(chosen, key=lambda each: each[0])]

    def _splits_no_word(self, wire: Wire) -> bool:
        """Data has some runs of a bit or two, however dark the picture."""
        clocks = np.diff(np.searchsorted(self._rises, self._edges(wire)))
        return bool(np.mean((clocks > 0) & (clocks < 8)) < 0.1)
