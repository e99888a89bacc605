"""Interprets a WH5097D protocol description, as docs/wh5097d-protocol.md defines it.

Bits are held as the digits b"0" and b"1", in the order of the wire.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from backlightctl.errors import ToolError

CHANNELS = 4
REQUESTS = ("assign", "write", "dim", "sync", "read")
CHECKSUM_DEFAULTS = {"kind": "none", "width": 8, "poly": 0, "init": 0, "xor_out": 0}

Field = tuple[str | int, int]  # a name or a constant, and its width


@dataclass
class Packet:
    kind: str
    length: int = 0  # in bits, from preamble to end
    values: dict[str, int] = field(default_factory=dict)
    levels: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Rejected:
    rule: str
    detail: str


UNKNOWN = Rejected("unknown_packet", "the bits fit no packet of the description")


class Protocol:
    def __init__(self, description: Mapping[str, Any], count: int) -> None:
        self._count = count
        line = description["line"]
        self.code: str = line["code"]
        self.bit_ns: float = 1e9 / line["bit_hz"]
        self.gap_ns: float = line.get("gap_us", 1) * 1000
        self.preamble: bytes = line.get("preamble", "").encode()
        self._end: bytes = line.get("end", "").encode()
        self._direction = -1 if line.get("bit_order", "msb") == "lsb" else 1

        self._check: dict[str, Any] = {**CHECKSUM_DEFAULTS, **description.get("checksum", {})}
        self._check_bits: int = 0 if self._check["kind"] == "none" else self._check["width"]
        self._forced: Mapping[str, int] = description.get("forced", {})

        addressing = description["addressing"]
        self.count_up: bool = addressing.get("scheme", "one-by-one") == "count-up"
        self.first: int = addressing.get("first", 1)
        self.broadcast: int = addressing["broadcast"]

        packets = description["packets"]
        self.chips_per_dim: int = packets.get("chips_per_dim", 1)
        self.on_dis: list[str] = packets.get("on_dis", [])
        self.turnaround_bits: int = packets.get("turnaround_bits", 0)
        self._layouts = {
            kind: [_field(text) for text in packets[kind]]
            for kind in (*REQUESTS, "reply")
            if packets.get(kind)
        }
        self.has_sync = "sync" in self._layouts
        self.reply_bits = len(self.reply(address=0, register=0, data=0))
        dim = [name for name, _ in self._layouts["dim"]]
        if "count" in dim[dim.index("levels") :]:
            raise ToolError("packets.dim: count comes after levels, so no chip could find it")

    def reply(self, **values: int) -> bytes:
        body = b""
        for name, width in self._layouts["reply"]:
            value = values[name] if isinstance(name, str) else name
            body += f"{value % (1 << width):0{width}b}".encode()[:: self._direction]
        return self.preamble + body + self._checksum("reply", body) + self._end

    def dis_level(self, kind: str) -> int:
        """Of the MCU's pin during a packet. With `on_dis` that pin steers the data to Dis."""
        return int(kind == "assign" or kind in self.on_dis)

    def parse(self, bits: bytes, addressing: bool) -> Packet | Rejected | int:
        """A whole packet, or why there is none, or the length at which to try again.

        Dis tells `assign` from the rest, should the description's constants not.
        """
        if not self.preamble.startswith(bits[: len(self.preamble)]):
            return UNKNOWN
        kinds = [kind for kind in REQUESTS if kind in self._layouts]
        rejected = UNKNOWN
        high = [kind for kind in kinds if self.dis_level(kind)]
        low = [kind for kind in kinds if kind not in high]
        for group in (high, low) if addressing else (low, high):
            lengths = []
            for kind in group:
                result = self._parse_as(kind, bits)
                if isinstance(result, Packet):
                    if result.length == len(bits):
                        return result
                elif isinstance(result, int):
                    lengths.append(result)
                elif result is not UNKNOWN:
                    rejected = result
            if lengths:
                return min(lengths)
            if rejected is not UNKNOWN:
                break
        return rejected

    def _parse_as(self, kind: str, bits: bytes) -> Packet | Rejected | int:
        packet = Packet(kind)
        start = at = len(self.preamble)
        level_starts, level_width = range(0), 0
        for name, width in self._layouts[kind]:
            if name == "levels":
                chips = self._chips_in_dim(packet.values)
                if not 1 <= chips <= self.chips_per_dim:
                    return Rejected("dim_count", f"{chips} chips; 1 to {self.chips_per_dim} fit")
                level_starts, level_width = range(at, at + chips * CHANNELS * width, width), width
                at = level_starts.stop
                continue
            at += width
            if len(bits) < at:
                return at
            value = int(bits[at - width : at][:: self._direction], 2)
            if isinstance(name, str):
                packet.values[name] = value
            elif value != name:
                return UNKNOWN

        end_at = at + self._check_bits
        packet.length = end_at + len(self._end)
        if len(bits) < packet.length:
            return packet.length
        sent, right = bits[at:end_at], self._checksum(kind, bits[start:at])
        if sent != right:
            return Rejected("checksum", f"{kind} has {sent.decode()}, not {right.decode()}")
        if bits[end_at : packet.length] != self._end:
            return Rejected("end_code", f"{kind} does not end in {self._end.decode()}")
        packet.levels = [
            int(bits[n : n + level_width][:: self._direction], 2) for n in level_starts
        ]
        return packet

    def _chips_in_dim(self, values: Mapping[str, int]) -> int:
        if "count" in values:
            return values["count"]
        address = values.get("address", self.broadcast)
        left = self._count - (0 if address == self.broadcast else address - self.first)
        return left if 0 < left < self.chips_per_dim else self.chips_per_dim

    def _checksum(self, kind: str, body: bytes) -> bytes:
        check, width = self._check, self._check_bits
        if not width:
            return b""
        if kind in self._forced:
            return f"{self._forced[kind]:0{width}b}".encode()
        value, top = check["init"], 1 << width
        if check["kind"] == "crc":
            poly = check["poly"] | top
            for digit in body:
                value = value << 1 ^ (digit & 1) << width
                if value & top:
                    value ^= poly
        else:
            for at in range(0, len(body), width):
                group = int(body[at : at + width].ljust(width, b"0"), 2)
                value = value + group if check["kind"] == "sum" else value ^ group
        return f"{(value ^ check['xor_out']) % top:0{width}b}".encode()


def _field(text: str) -> Field:
    name, width = text.split(":")
    return (int(name, 0) if name[0].isdigit() else name), int(width)
