"""A board that only listens. Its board file's description stands in for a datasheet.

That description is read here afresh, so the model shows whether the firmware sends what the file
says. It cannot show whether the file is true of a real board.

Guesses: the board lights once it has had all its start-up writes, shows a frame as it arrives,
ignores a transfer that is wrong, and forgets everything at its dark writes or when EN falls.
"""

import math
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import xor
from typing import Any, NamedTuple

from backlightctl.errors import ToolError
from backlightctl.sim.models.panel import Burst, Output, Panel
from backlightctl.sim.wires import Clock, Net

_RATE_MARGIN = 1.02  # edges are rounded to the nanosecond


class Heard(NamedTuple):
    chip: int
    start_ns: int
    data: bytes


@dataclass
class _Listener:
    """What is behind one select."""

    codes: tuple[int, ...]
    writes: int = 0  # of the start-up, so far
    wrote_ns: int = 0
    dead: bool = False
    excused: bool = False  # after a brown-out, of which the host cannot know
    selected_ns: int | None = None
    unsteady: bool = False  # data has changed at an edge that samples it
    bits: list[int] = field(default_factory=list)
    clocks_ns: list[int] = field(default_factory=list)
    frame: list[tuple[Heard, list[int]]] = field(default_factory=list)  # so far, with its codes


class Model(Panel):
    FAULTS = ("reset", "dead")

    def __init__(self, clock: Clock, nets: Mapping[str, Net], board: Mapping[str, Any]) -> None:
        super().__init__(clock, nets, board)
        self._keys = keys = board["drive"]
        self._frame = [line.lower().split() for line in keys["frame"]]
        counts = re.findall(r"levels\*(\d+)", " ".join(keys["frame"]).lower())
        self.CHANNELS = sum(map(int, counts))  # type: ignore[misc]
        self._start = list(_writes(keys.get("start", ())))
        self._dark = [data for _, data in _writes(keys.get("dark", ()))]
        self._full = (1 << keys["bits"]) - 1
        self.heard: deque[Heard] = deque(maxlen=20_000)  # every transfer of whole bytes
        self._chips = [_Listener((0,) * self.CHANNELS) for _ in range(self.count)]
        self._en = nets.get("en") or Net("en", pull=1)
        self._en.watch(self._on_en)
        self._mode = keys.get("spi_mode", 0)
        self._active = int(keys.get("select") == "high")
        self._selected: list[_Listener] = []
        self._data_ns = 0
        nets["sck"].watch(self._on_sck)
        nets["mosi"].watch(self._on_mosi)
        for index in range(self.count):
            nets[f"cs{index}"].watch(partial(self._on_select, index))

    def outputs(self) -> list[Output]:
        """The current is not known, so it is NaN."""
        return [
            Output(code, code / self._full * self._lit(chip), math.nan)
            for chip in self._chips
            for code in chip.codes
        ]

    def setting(self, chip: int, name: str) -> int:
        raise ToolError(f"a described board has no field {name!r}")

    def inject(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self.check_fault(kind, chip, channel)
        self._forget(self._chips[chip], excused=True)
        self._chips[chip].dead |= kind == "dead"

    def repair(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self.check_fault(kind, chip, channel)
        self._chips[chip].dead &= kind != "dead"

    def _lit(self, chip: _Listener) -> bool:
        return bool(self._en.level) and not chip.dead and chip.writes == len(self._start)

    def _forget(self, chip: _Listener, excused: bool = False) -> None:
        chip.codes, chip.writes, chip.excused = (0,) * self.CHANNELS, 0, excused
        chip.wrote_ns = self.clock.now

    def _on_en(self, level: int) -> None:
        for chip in self._chips:
            self._forget(chip)

    def _on_sck(self, level: int) -> None:
        if level == (self._mode in (0, 3)):
            for chip in self._selected:
                chip.bits.append(self.nets["mosi"].level)
                chip.clocks_ns.append(self.clock.now)
                chip.unsteady |= self._data_ns == self.clock.now

    def _on_mosi(self, level: int) -> None:
        self._data_ns = self.clock.now
        for chip in self._selected:
            chip.unsteady |= chip.clocks_ns[-1:] == [self.clock.now]

    def _on_select(self, index: int, level: int) -> None:
        chip = self._chips[index]
        if level == self._active:
            chip.selected_ns, chip.bits, chip.clocks_ns = self.clock.now, [], []
            chip.unsteady = False
            self._selected.append(chip)
        elif chip.selected_ns is not None:
            self._selected = [each for each in self._selected if each is not chip]
            start_ns, chip.selected_ns = chip.selected_ns, None
            if chip.bits and not chip.dead:
                self._end_transfer(index, start_ns)

    def _end_transfer(self, index: int, start_ns: int) -> None:
        chip, keys = self._chips[index], self._keys
        if len(chip.bits) % 8:
            return self.violate(index, "partial_byte", f"{len(chip.bits)} clocks")
        first_ns, last_ns = chip.clocks_ns[0], chip.clocks_ns[-1]
        hz = (len(chip.bits) - 1) * 1e9 / (last_ns - first_ns)
        for rule, broken, detail in (
            ("sck_idle", self.nets["sck"].level != self._mode >> 1, "drive.spi_mode"),
            ("sck_phase", chip.unsteady, "drive.spi_mode"),
            ("sck_rate", hz > keys.get("bus_hz", 1e6) * _RATE_MARGIN, "drive.bus_hz"),
            ("lead", first_ns - start_ns < keys.get("lead_us", 1) * 1000, "drive.lead_us"),
            ("hold", self.clock.now - last_ns < keys.get("hold_us", 0) * 1000, "drive.hold_us"),
        ):
            if broken:
                self.violate(index, rule, f"a transfer does not keep to {detail}")
        step = -1 if keys.get("bit_order") == "lsb-first" else 1
        digits = "".join(map(str, chip.bits))
        data = bytes(int(digits[at : at + 8][::step], 2) for at in range(0, len(digits), 8))
        self.heard.append(heard := Heard(index, start_ns, data))
        self._take(chip, heard)

    def _take(self, chip: _Listener, heard: Heard) -> None:
        data = heard.data
        if self._en.level and chip.writes < len(self._start):
            pause_ms, expected = self._start[chip.writes]
            if data == expected:
                if heard.start_ns - chip.wrote_ns < pause_ms * 1e6:
                    self.violate(heard.chip, "pause", f"under {pause_ms} ms before {data.hex(' ')}")
                chip.writes, chip.wrote_ns = chip.writes + 1, self.clock.now
                return
        for frame in (chip.frame, []):  # a frame that was cut short is begun again
            codes = self._read(self._frame[len(frame)], data)
            if codes is not None:
                chip.frame = [*frame, (heard, codes)]
                if len(chip.frame) == len(self._frame):
                    self._show(chip)
                return
        if data in self._dark:
            self._forget(chip)
        elif all(data != write for _, write in self._start):
            self.violate(
                heard.chip, "unknown_transfer", f"{data[:24].hex(' ')} fits no description"
            )

    def _show(self, chip: _Listener) -> None:
        frame, chip.frame = chip.frame, []
        chip.codes = tuple(code for _, codes in frame for code in codes)
        first = frame[0][0]
        clocks = 8 * sum(len(heard.data) for heard, _ in frame)
        self.bursts.append(Burst(first.chip, first.start_ns, self.clock.now, clocks, chip.codes))
        if any(chip.codes) and self._en.level and not (self._lit(chip) or chip.excused):
            self.violate(first.chip, "frame_before_start", "a lit frame before drive.start ended")

    def _read(self, words: Sequence[str], data: bytes) -> list[int] | None:
        """The codes in a transfer, if it is as these words of `drive.frame` say."""
        keys, at = self._keys, 0
        sent: list[int] = []
        for word in words:
            if word.startswith("levels*"):
                codes, expected = self._levels(int(word[7:]), data[at:])
                sent += codes
            elif word == "checksum":
                expected = self._checksum(data[keys.get("checksum_from", 0) : at], sent)
            else:
                expected = bytes.fromhex(word.removeprefix("0x"))
            if not data.startswith(expected, at):
                return None
            at += len(expected)
        if at != len(data):
            return None
        return [self._full - code for code in sent] if keys.get("inverted") else sent

    def _levels(self, count: int, data: bytes) -> tuple[list[int], bytes]:
        """The codes at the start of `data`, and their bytes with every spare bit clear."""
        packing, bits = self._keys.get("packing", "packed"), self._keys["bits"]
        width = bits if packing == "packed" else 16
        size = math.ceil(count * width / 8)
        shifts = [place * width for place in range(count)]
        order: Any = "little" if self._keys.get("byte_order") == "low-first" else "big"
        if order == "big":
            shifts = [8 * size - width - shift for shift in shifts]
        shifts = [shift + (width - bits) * (packing == "left") for shift in shifts]
        number = int.from_bytes(data[:size], order)
        codes = [number >> shift & self._full for shift in shifts]
        clean = sum(code << shift for code, shift in zip(codes, shifts, strict=True))
        return codes, clean.to_bytes(size, order)

    def _checksum(self, data: bytes, codes: list[int]) -> bytes:
        keys = self._keys
        kind, init = keys["checksum"], keys.get("checksum_init", 0)
        width = 16 if kind.endswith("16") else 8
        if kind.startswith("mean"):
            value = sum(codes) // len(codes) >> (keys["bits"] - 8) * (width == 8)
        elif kind.startswith("crc"):
            value = _crc(data, width, keys["checksum_poly"], init, keys.get("checksum_reflected"))
        else:
            value = reduce(xor, data, init) if kind == "xor8" else init + sum(data)
        low_first = keys.get("checksum_order", keys.get("byte_order")) == "low-first"
        value = (value ^ keys.get("checksum_xor", 0)) % (1 << width)
        return int(value).to_bytes(width // 8, "little" if low_first else "big")


def _writes(lines: Sequence[str]) -> Iterator[tuple[int, bytes]]:
    """Each write, with the pause before it."""
    pause_ms = 0
    for line in map(str.lower, lines):
        if "wait" in line:
            pause_ms += int(line.split()[1])
        else:
            yield pause_ms, bytes.fromhex(line.replace("0x", ""))
            pause_ms = 0


def _crc(data: bytes, width: int, poly: int, value: int, reflected: bool) -> int:
    """A bit at a time, as a shift register does it."""
    mirrored = int(f"{poly:0{width}b}"[::-1], 2)
    for byte in data:
        for bit in range(8):
            if reflected:
                value = value >> 1 ^ mirrored * ((value ^ byte >> bit) & 1)
            else:
                value = value << 1 ^ poly * ((value >> width - 1 ^ byte >> 7 - bit) & 1)
                value %= 1 << width
    return value
