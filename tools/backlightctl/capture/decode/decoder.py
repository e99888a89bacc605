"""What the decoders share: the record of each chip's fields and levels, and the frames in it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from backlightctl.capture import pace
from backlightctl.capture.roles import CLOCKS
from backlightctl.capture.spi import Bus, usual_pause
from backlightctl.capture.trace import Ints
from backlightctl.sim.models.registers import Registers

Fields = Mapping[str, int]
Codes = NDArray[np.uint16]
# A key's value, or None for no key. If it asks for a field that was never written, that is no key.
Keys = dict[str, Callable[[], object]]

_ALL = slice(None)
_START_UP_FIELDS = 10  # more than any routine write has


@dataclass(frozen=True)
class Options:
    mode: int = 0
    count: int | None = None
    ohm: float | None = None
    clock_hz: float | None = None


class Change(NamedTuple):
    ns: int
    chip: int
    fields: dict[str, int]  # those written for the first time, or with a new value


class Frames(NamedTuple):
    starts_ns: Ints
    ends_ns: Ints
    codes: Codes  # a row for each frame: every channel, chip 0's first


class Decoder(ABC):
    NAME: ClassVar[str]
    CHANNELS: ClassVar[int]
    NEEDS: ClassVar[tuple[str, ...]] = ("cs0",)  # wires, beside sck and mosi
    MAY_HAVE: ClassVar[tuple[str, ...]] = ("miso", "vsync")
    WORD_BITS: ClassVar[int] = 8
    LEVEL_NAME: ClassVar[str]  # of a channel's field; {0} counts from 0 and {1} from 1
    ROUTINE: ClassVar[frozenset[str]] = frozenset()  # fields that change as a matter of course
    EN_RESETS: ClassVar[bool] = False

    def __init__(self, bus: Bus, options: Options) -> None:
        self.bus, self.options = bus, options
        self.notes: list[str] = []  # what had to be assumed
        self.odd = 0  # transfers that mean nothing to this chip
        self.count = self.find_count()
        self.fields: list[dict[str, int]] = [{} for _ in range(self.count)]
        self.answers: list[dict[str, int]] = [{} for _ in range(self.count)]
        self.changes: list[Change] = []
        self.codes: Codes = np.zeros((self.count, self.CHANNELS), np.uint16)
        self._has_code = np.zeros(self.codes.shape, bool)
        self._updates: list[tuple[int, int, int]] = []  # start, end and chip
        self._updated = bytearray()  # that chip's codes after each

    @abstractmethod
    def find_count(self) -> int: ...

    @abstractmethod
    def take(self, transfer: np.void) -> None:
        """Call `write` and `update` for what it does."""

    @abstractmethod
    def meaning(self, name: str, value: int, fields: Fields) -> str | None:
        """A field's value in units or in words."""

    @abstractmethod
    def keys(self, chips: Sequence[Fields]) -> Keys:
        """The board keys that would set these chips up so."""

    @abstractmethod
    def least_ns(self) -> dict[str, tuple[float, str]]:
        """By timing.py's rule, the shortest time allowed and where the datasheet says so."""

    def soldered(self) -> dict[str, Any]:
        """The `[drive]` keys that the model needs."""
        return {}

    def unjudged(self) -> set[str]:
        """The model's rules that rest on a guess, or on what this capture does not show."""
        return set()

    def chain_length(self) -> int:
        """The chips that one model stands for."""
        return self.count

    def bits(self) -> int:
        return 12

    def vsync_level(self) -> int:
        return 1

    def clock_hz(self) -> float | None:
        """Of the chip's own clock input, if that is known."""
        wires = (self.bus.roles.wires.get(role) for role in CLOCKS)
        return (
            self.options.clock_hz or max(wire.steady_hz() if wire else 0 for wire in wires) or None
        )

    def read(self, progress: Callable[[float], None]) -> None:
        transfers = self.bus.whole()
        for index, transfer in enumerate(transfers):
            self.take(transfer)
            if not index & 1023:
                progress(index / len(transfers))
        for chip, channel in np.argwhere(self._has_code).tolist():
            name = self.LEVEL_NAME.format(channel, channel + 1)
            self.fields[chip][name] = int(self.codes[chip, channel])

    def write(self, transfer: np.void, chip: int, values: Fields) -> None:
        fields = self.fields[chip]
        news = {
            name: value
            for name, value in values.items()
            if name not in fields or (fields[name] != value and name not in self.ROUTINE)
        }
        fields.update(values)
        if news:
            self.changes.append(Change(int(transfer["start_ns"]), chip, news))

    def update(self, start_ns: int, end_ns: int, chip: int, channels: Ints | slice = _ALL) -> None:
        """These of the chip's `codes` have been written."""
        self._has_code[chip, channels] = True
        self._updates.append((int(start_ns), int(end_ns), chip))
        self._updated += self.codes[chip].tobytes()

    @cached_property
    def frames(self) -> Frames:
        """Updates are one frame until VSYNC or a long pause parts them."""
        starts, ends, chips = np.array(self._updates, np.int64).reshape(-1, 3).T
        gaps = (starts[1:] - ends[:-1]).astype(float)
        vsync = self.bus.roles.wires.get("vsync")
        edges = vsync.ns(self.vsync_level()) if vsync else starts[:0]
        hz = pace.rate_hz(edges)
        parted = gaps > (0.4e9 / hz if hz else usual_pause(gaps) / 2)
        if hz:
            parted |= np.diff(np.searchsorted(edges, starts, "right")) > 0
        firsts = np.flatnonzero(np.concatenate([[True], parted]))[: len(starts)]
        lasts = np.append(firsts[1:], len(starts))[: len(firsts)] - 1
        updated = np.frombuffer(self._updated, np.uint16).reshape(-1, self.CHANNELS)
        codes = np.zeros((len(firsts), self.count, self.CHANNELS), np.uint16)
        for chip in range(self.count):
            own = np.flatnonzero(chips == chip)
            seen = np.searchsorted(own, lasts, "right")
            codes[seen > 0, chip] = updated[own[seen[seen > 0] - 1]]
        return Frames(starts[firsts], ends[lasts], codes.reshape(-1, self.codes.size))

    @cached_property
    def pace(self) -> pace.Pace:
        vsync = self.bus.roles.wires.get("vsync")
        return pace.measure(self.frames.starts_ns, self.frames.ends_ns, vsync, self.vsync_level())

    def begins_among_frames(self) -> bool:
        """Whether the start-up came before the capture."""
        starts = self.frames.starts_ns
        if not len(starts) or not self.pace.hz or starts[0] > 1.5e9 / self.pace.hz:
            return False
        early = {name for each in self.changes if each.ns < starts[0] for name in each.fields}
        return len(early) < _START_UP_FIELDS

    def while_lit(self) -> list[dict[str, int]]:
        """Each chip's settings, without what was written to switch it off at the end."""
        lit = np.flatnonzero(self.frames.codes.any(axis=1))
        if len(lit) < 3:
            return self.fields
        chips: list[dict[str, int]] = [{} for _ in self.fields]
        for change in self.changes:
            if change.ns <= self.frames.ends_ns[lit[-1]]:
                chips[change.chip].update(change.fields)
        for chip, last in zip(chips, self.fields, strict=True):
            chip.update(
                {name: last[name] for name in last if name in self.ROUTINE or name not in chip}
            )
        return chips

    def usual_count(self, counts: Ints, most: int) -> int:
        """`--count`, or else the commonest of these."""
        counts = counts[(counts > 0) & (counts <= most)]
        return self.options.count or (int(np.bincount(counts).argmax()) if len(counts) else 1)


class RegisterFile:
    """One chip's addressed words, as far as the capture shows them."""

    def __init__(self, registers: Registers) -> None:
        self._registers = registers
        self._names: dict[int, list[str]] = {}
        for name, field in registers.fields.items():
            for address, _, _ in field.pieces:
                self._names.setdefault(address, []).append(name)

    def store(self, words: Iterable[tuple[int, int]]) -> dict[str, int]:
        """Return the fields in these (address, word) pairs. An address with none is its own."""
        found = {}
        for address, word in words:
            if address in self._names:
                self._registers.words[address] = word
                found.update(dict.fromkeys(self._names[address], -1))
            else:
                found[f"{address:#05x}"] = word
        return {name: self._registers[name] if word < 0 else word for name, word in found.items()}


def channels_in(mask: int, channels: int, first: int = 0) -> str:
    """Such as `channels 0-3, 8`."""
    spans: list[list[int]] = []
    for channel in range(channels):
        if mask >> channel & 1:
            if not spans or spans[-1][1] != channel - 1:
                spans.append([channel, channel])
            spans[-1][1] = channel
    listed = (f"{a + first}" + f"-{b + first}" * (a != b) for a, b in spans)
    return "channels " + ", ".join(listed) if spans else "no channel"


def unused(chips: Sequence[Fields], name: str, channels: int) -> list[int] | None:
    """The channels that the enable bits in `name` leave off, unless that is all of them."""
    off = [
        chip * channels + channel
        for chip, fields in enumerate(chips)
        for channel in range(channels)
        if not fields[name] >> channel & 1
    ]
    return off if 0 < len(off) < channels * len(chips) else None


def raw_fields(fields: Fields, names: Sequence[str], resets: Registers) -> dict[str, int]:
    """Those of `names` that are not as after a reset, and every address that has no field."""
    return {
        name: value
        for name, value in fields.items()
        if name.startswith("0x") or (name in names and value != resets[name])
    }
