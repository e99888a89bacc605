"""Makes and reads the packets of a WH5097D protocol description.

A packet is kept as plain bits: preamble, fields, checksum, end. Its fields start on a byte,
so that the checksum and the line code can go a byte at a time. Once made, nothing here
allocates: what runs often is native, as bytecode would put its larger frames on the heap.
"""

from array import array

import micropython
from micropython import const

from backlight.chips.wh5097d.registers import CHANNELS
from backlight.ports.bus import put_bits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16, ptr32

    from backlight.ports.bus import Program

_LINE_CODES = ("two-wire", "biphase-mark", "manchester")
_TWO_WIRE = const(0)
_BIPHASE = const(1)
_CHECKSUMS = ("none", "crc", "sum", "xor")
_CRC = const(1)
_SUM = const(2)

# The numbers that viper needs
_CODE = const(0)
_LSB = const(1)
_PREAMBLE = const(2)  # lengths in bits
_END = const(3)
_KIND = const(4)
_WIDTH = const(5)  # 0 with no checksum
_INIT = const(6)
_XOR_OUT = const(7)
_LEVEL_WIDTH = const(8)

# And for each packet
_FIELDS_AT = const(0)  # a byte
_FIELD_BITS = const(1)
_LEVELS_AT = const(2)  # a bit
_LEVELS = const(3)
_PACKET = const(4)

_LINE_TABLE = const(256)  # after the CRC's
_SPARE = const(3)  # bytes of zeros after a packet, which the loops may read


class Codec:
    def __init__(self, protocol: dict[str, Any]) -> None:
        self.protocol = protocol
        code, kind = (
            _LINE_CODES.index(protocol["line.code"]),
            _CHECKSUMS.index(protocol["checksum.kind"]),
        )
        width = protocol["checksum.width"] if kind else 0
        self.halves = 1 if code == _TWO_WIRE else 2  # bus bits for each bit of a packet
        self.level_width: int = dict(protocol["packets.dim"])["levels"]
        self.numbers = array(
            "i",
            (
                code,
                int(protocol["line.bit_order"] == "lsb"),
                len(protocol["line.preamble"]),
                len(protocol["line.end"]),
                kind,
                width,
                protocol["checksum.init"],
                protocol["checksum.xor_out"],
                self.level_width,
            ),
        )
        self.tables = array("H", _crc_table(protocol["checksum.poly"] << 16 - width & 0xFFFF))
        if code != _TWO_WIRE:
            self.tables.extend(array("H", _line_table(code)))


class Packet:
    """One kind of packet, with its constants in place."""

    def __init__(self, codec: Codec, kind: str, chips: int = 0) -> None:
        self._numbers, self._tables = codec.numbers, codec.tables
        self.places: dict[Any, tuple[int, int]] = {}  # each field's first bit, and width
        preamble, end = codec.protocol["line.preamble"], codec.protocol["line.end"]
        at = start = (len(preamble) + 7) & ~7
        constants = []
        for name, width in codec.protocol["packets." + kind]:
            if type(name) is int:
                constants.append((at, width, name))
            else:
                self.places[name] = at, width
            at += width * CHANNELS * chips if name == "levels" else width
        levels_at = self.places["levels"][0] if chips else 0
        self.shape = array("i", (start >> 3, at - start, levels_at, CHANNELS * chips))
        at += codec.numbers[_WIDTH]
        self.first = start - len(preamble)
        self.length = at + len(end) - self.first
        self.bits = bytearray(((at + len(end)) >> 3) + _SPARE)
        for first, digits in ((self.first, preamble), (at, end)):
            for index, digit in enumerate(digits):
                put_bits(self.bits, first + index, 1, int(digit))
        for first, width, value in constants:
            _put(self.bits, first, width, value, codec.numbers)
        named = [self.places.get(name, (0, 0)) for name in ("address", "register", "data")]
        self._named = array("i", [number for place in named for number in place])

    def put(self, name: str, value: int) -> None:
        """Set a field, if the description gives this packet one."""
        if name in self.places:
            at, width = self.places[name]
            _put(self.bits, at, width, value, self._numbers)

    @micropython.native
    def send(self, target: bytearray, at: int, address: int, register: int, data: int) -> None:
        """Fill the packet in, and write it as the bus sends it, from byte `at` on."""
        _fill(self.bits, self._named, address, register, data, self._numbers)
        _send(target, at, self.bits, self.shape, 0, self._numbers, self._tables)


class Reply:
    """Takes a reply as true only if it is, bit for bit, the packet that its data makes."""

    def __init__(self, codec: Codec, read: Packet) -> None:
        packet = self._packet = Packet(codec, "reply")
        self._numbers = codec.numbers
        self._start: int = codec.halves * (read.length + codec.protocol["packets.turnaround_bits"])
        self._length = codec.halves * packet.length
        self._heard = bytearray(self._length // 8 + _SPARE)
        self._expected = bytearray(len(self._heard))

    @micropython.native
    def take(self, program: Program, step: int, address: int, register: int) -> int:
        """The data that came back in this step, or -1."""
        packet, heard = self._packet, self._heard
        for at in range(0, self._length, 24):
            width = min(24, self._length - at)
            put_bits(heard, at, width, program.get(step, self._start + at, width))
        at, width = packet.places["data"]
        data = _decode(heard, at - packet.first, width, self._numbers)
        packet.send(self._expected, 0, address, register, data)
        return data if heard == self._expected else -1


class Frame:
    """A frame's `dim` packets, and its `sync`, end to end. Levels are packed into `canvas`."""

    def __init__(self, codec: Codec, count: int) -> None:
        self._codec = codec
        protocol = codec.protocol
        self._most: int = protocol["packets.chips_per_dim"]
        self._shapes = array("i")
        self.canvas = bytearray()
        packet = Packet(codec, "dim", min(self._most, count))
        for first in range(0, count, self._most):
            chips = min(self._most, count - first)
            if CHANNELS * chips != packet.shape[_LEVELS]:
                packet = Packet(codec, "dim", chips)
            packet.put("address", protocol["addressing.first"] + first)
            packet.put("count", chips)
            self._add(packet)
        if protocol["packets.sync"]:
            self._add(Packet(codec, "sync"))

    def _add(self, packet: Packet) -> None:
        fields_at, field_bits, levels_at, levels = packet.shape
        at = len(self.canvas)
        self._shapes.extend(array("i", (at + fields_at, field_bits, 8 * at + levels_at, levels)))
        self.canvas.extend(packet.bits)

    def runs(self) -> list[int]:
        """Where each packet's levels start, and how many there are."""
        shapes = self._shapes
        return [
            shapes[at + part]
            for at in range(0, len(shapes), _PACKET)
            for part in (_LEVELS_AT, _LEVELS)
            if shapes[at + _LEVELS]
        ]

    @micropython.native
    def send(self, frame: Program) -> None:
        """Call once after each packing: with lsb first, this turns the levels round in place."""
        numbers, tables = self._codec.numbers, self._codec.tables
        _send_all(frame.tx, frame.at, len(frame.at), self.canvas, self._shapes, numbers, tables)

    def lit(self, chip: int) -> int:
        """A bit for each of the chip's channels whose level, as last packed, is not 0."""
        width = self._codec.level_width
        at = self._shapes[chip // self._most * _PACKET + _LEVELS_AT]
        return _lit(self.canvas, at + chip % self._most * CHANNELS * width, width)


def _crc_table(poly: int) -> list[int]:
    """For a register at the top of 16 bits: each entry is its index times x^16, modulo poly."""
    table = [0] * 256
    for index in range(1, 256):
        half = table[index >> 1]
        table[index] = (half << 1 & 0xFFFF) ^ poly * ((half >> 15) ^ (index & 1))
    return table


def _line_table(code: int) -> list[int]:
    """The 16 half-bits of each byte, after a low one."""
    words = [0]
    for _ in range(8):
        # A 0 and a 1: in biphase-mark after low, and after high; then in Manchester.
        pairs = (0b11, 0b10, 0b00, 0b01) if code == _BIPHASE else (0b10, 0b01, 0b10, 0b01)
        words = [word << 2 | pairs[2 * (word & 1) + bit] for word in words for bit in (0, 1)]
    return words


@micropython.viper
def _put(bits: object, at: int, width: int, value: int, numbers: ptr32) -> object:
    if numbers[_LSB]:
        turned = 0
        for bit in range(width):
            turned = turned << 1 | (value >> bit) & 1
        value = turned
    if width:
        put_bits(bits, at, width, value)
    return None


@micropython.viper
def _fill(
    bits: object, named: ptr32, address: int, register: int, data: int, numbers: object
) -> object:
    _put(bits, named[0], named[1], address, numbers)
    _put(bits, named[2], named[3], register, numbers)
    _put(bits, named[4], named[5], data, numbers)
    return None


@micropython.viper
def _send_all(
    tx: object,
    at: ptr16,
    steps: int,
    canvas: object,
    shapes: object,
    numbers: object,
    tables: object,
) -> object:
    for step in range(steps):
        _send(tx, at[step], canvas, shapes, step * _PACKET, numbers, tables)
    return None


@micropython.viper
def _send(
    tx: object, to: int, data: object, shapes: object, index: int, numbers: object, tables: object
) -> object:
    shape = ptr32(shapes)
    number = ptr32(numbers)
    start = shape[index + _FIELDS_AT]
    bits = shape[index + _FIELD_BITS]
    width = number[_WIDTH]
    if number[_LSB]:
        _mirror_levels(data, shape[index + _LEVELS_AT], shape[index + _LEVELS], numbers)
    if width:
        if number[_KIND] == _CRC:
            value = int(_crc(data, start, bits, numbers, tables))
        else:
            value = int(_add_up(data, start, bits, numbers))
        put_bits(data, 8 * start + bits, width, value ^ number[_XOR_OUT])
    bits += number[_PREAMBLE] + width + number[_END]
    _line(tx, to, data, 8 * start - number[_PREAMBLE], bits, number[_CODE], tables)
    return None


@micropython.viper
def _mirror_levels(data: ptr8, bit: int, count: int, numbers: ptr32) -> object:
    width = numbers[_LEVEL_WIDTH]
    for _ in range(count):
        at = bit >> 3
        shift = 24 - (bit & 7) - width
        window = data[at] << 16 | data[at + 1] << 8 | data[at + 2]
        level = (window >> shift) & ((1 << width) - 1)
        turned = (level & 0x5555) << 1 | (level >> 1) & 0x5555
        turned = (turned & 0x3333) << 2 | (turned >> 2) & 0x3333
        turned = (turned & 0x0F0F) << 4 | (turned >> 4) & 0x0F0F
        turned = ((turned & 255) << 8 | turned >> 8) >> (16 - width)
        window ^= (level ^ turned) << shift
        data[at] = window >> 16
        data[at + 1] = window >> 8
        data[at + 2] = window
        bit += width
    return None


@micropython.viper
def _crc(data: ptr8, at: int, bits: int, numbers: ptr32, table: ptr16) -> int:
    value: int = numbers[_INIT] << (16 - numbers[_WIDTH])
    end = at + (bits >> 3)
    while at < end:
        value = (value & 255) << 8 ^ table[value >> 8 ^ data[at]]
        at += 1
    bits &= 7
    value = (value << bits) & 0xFFFF ^ table[value >> (16 - bits) ^ data[at] >> (8 - bits)]
    return int(value >> (16 - numbers[_WIDTH]))


@micropython.viper
def _add_up(data: ptr8, at: int, bits: int, numbers: ptr32) -> int:
    """The sum, or the XOR, of the groups. Zeros fill the last."""
    width = numbers[_WIDTH]
    mask = (1 << width) - 1
    value: int = numbers[_INIT]
    window = 0
    held = 0
    while bits > 0:
        while held < width:
            window = (window & 0xFFFF) << 8 | data[at]
            at += 1
            held += 8
        held -= width
        bits -= width
        group = (window >> held) & mask
        if bits < 0:
            group = (group >> (0 - bits)) << (0 - bits)
        if numbers[_KIND] == _SUM:
            value = (value + group) & mask
        else:
            value ^= group
    return value


@micropython.viper
def _line(tx: ptr8, to: int, data: ptr8, bit: int, bits: int, code: int, tables: ptr16) -> object:
    at = bit >> 3
    shift = 8 - (bit & 7)
    end = at + ((bits + 7) >> 3)
    if code == _TWO_WIRE:
        while at < end:
            tx[to] = (data[at] << 8 | data[at + 1]) >> shift
            at += 1
            to += 1
        return None
    flip = 0
    while at < end:
        halves = tables[_LINE_TABLE + (((data[at] << 8 | data[at + 1]) >> shift) & 255)] ^ flip
        if code == _BIPHASE:
            flip = 0xFFFF * (halves & 1)
        at += 1
        if at == end:  # Dip rests low after the last bit
            halves &= 0xFFFF << 2 * ((0 - bits) & 7)
        tx[to] = halves >> 8
        tx[to + 1] = halves
        to += 2
    return None


@micropython.viper
def _decode(heard: ptr8, first: int, width: int, numbers: ptr32) -> int:
    """A field of a reply. The caller finds faults of the line code, by coding it again."""
    value = 0
    for index in range(width):
        at = first + index
        if numbers[_CODE] == _TWO_WIRE:
            bit = heard[at >> 3] >> (7 - (at & 7))
        else:
            bit = heard[at >> 2] >> (6 - 2 * (at & 3))
            if numbers[_CODE] == _BIPHASE:
                bit ^= bit >> 1
        value |= (bit & 1) << (index if numbers[_LSB] else width - 1 - index)
    return value


@micropython.viper
def _lit(data: ptr8, bit: int, width: int) -> int:
    lit = 0
    for channel in range(4):
        at = bit >> 3
        window = data[at] << 16 | data[at + 1] << 8 | data[at + 2]
        if (window >> (24 - (bit & 7) - width)) & ((1 << width) - 1):
            lit |= 1 << channel
        bit += width
    return lit
