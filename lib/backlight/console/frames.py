"""Receives frames in the project's own protocol: see docs/streaming.md. It allocates nothing."""

from binascii import crc32
from time import ticks_ms

import micropython
from micropython import const

from backlight import hooks
from backlight.console.links import within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16, ptr32, uint

    from backlight.controller import Controller

# Places in a frame, which begins with its 0x02
_BITS = const(1)
_SEQUENCE = const(2)
_ZONES = const(3)
_HEADER_BYTES = const(5)

_CRC_BYTES = const(5)
# The CRC-32 of any data followed by its own CRC-32. Unlike most, it is a small integer.
_RESIDUE = const(0x2144DF1C)


class Screen:
    """Where streamed levels go, from any link and in any protocol, and the counters."""

    def __init__(self, controller: Controller | None) -> None:
        self.skip = skip
        self.zones = 0
        self.received = self.shown = self.dropped = self.missed = 0
        self.fresh: Any = None  # the decoder that holds the newest packet, until that is shown
        self.shown_ms: Any = None
        self._warned_ms: Any = None
        if controller is not None:
            self._output = controller.output
            self.zones = len(controller)

    def show(self) -> None:
        output, decoder = self._output, self.fresh
        self.fresh = None
        output.hold()
        decoder.unpack(output.levels)
        output.show(True)
        self.shown += 1
        self.shown_ms = ticks_ms()

    def refuse(self, why: str, *figures: int) -> None:
        """Drop a packet that the sender has to be set up differently for."""
        self.dropped += 1
        if not within(5000, self._warned_ms):
            self._warned_ms = ticks_ms()
            hooks.event("stream dropped: " + (why % figures if self.zones else "no board is open"))


class Decoder:
    """One link's decoder. After `begin`, `feed` it until it wants no more."""

    def __init__(self, screen: Screen) -> None:
        self.wanted = 0
        self.good = False
        self.good_ms: Any = None
        self.seen_ms: Any = None  # of anything that looked like a frame
        self._screen = screen
        self._sizes = {
            bits: _HEADER_BYTES + (screen.zones * bits + 6) // 7 + _CRC_BYTES
            for bits in (8, 12, 16)
        }
        # One fills while the other holds the newest good frame, which may never be unpacked.
        self._filling, self._newest = self._buffer(), self._buffer()
        self._held = self._sequence = 0
        self.size = 0  # of the newest

    def _buffer(self) -> tuple[bytearray, dict[int, memoryview]]:
        """With a view of what the CRC covers, for each size of frame."""
        frame = bytearray(self._sizes[16] + 3)  # `_copy_alike` moves whole words
        return frame, {size: memoryview(frame)[1 : size - 1] for size in self._sizes.values()}

    def take(self, data: bytearray) -> bool:
        """The short way, for a good frame of `size` bytes. If this is not one, nothing changes."""
        self._held = self.size
        return _copy_alike(self.size, self._filling[0], data, self._newest[0]) and self._finish()

    def bits(self) -> int:
        """The newest frame's second byte."""
        return self._newest[0][_BITS]

    def begin(self) -> None:
        self.wanted, self.good, self._held = _HEADER_BYTES - 1, False, 1

    def feed(self, data: bytearray, at: int, end: int) -> int:
        """Take what belongs to the frame, and return where that ends."""
        if end - at > self.wanted:
            end = at + self.wanted
        if not self._keep(data, at, end):
            return self._break_off(data, at, end)
        self._held += end - at
        self.wanted -= end - at
        if self._held == _HEADER_BYTES:
            self._check_header()
        elif not (self.wanted or self._finish()):
            self.abort()
        return end

    # `feed` is split up since MicroPython puts a bigger function's variables on the heap.
    def _keep(self, data: bytearray, at: int, end: int) -> int:
        return copy(end - at, self._filling[0], data, self._held, at) & 128

    def _break_off(self, data: bytearray, at: int, end: int) -> int:
        end = skip(data, at, end, False)
        self._held += end - at
        self.abort()
        return end

    def unpack(self, levels: Any) -> None:
        _unpack(0, 0, levels, self._screen.zones, self._newest[0])

    def abort(self) -> None:
        self.wanted = 0
        if self._held > 1:  # a lone 0x02 is Ctrl-B
            self.seen_ms = ticks_ms()
            self._screen.dropped += 1

    def _check_header(self) -> None:
        frame, screen = self._filling[0], self._screen
        size = self._sizes.get(frame[_BITS] & 127)
        zones = (frame[_ZONES] & 127) << 7 | frame[_ZONES + 1] & 127
        if size is None:
            self.abort()
        elif zones != screen.zones or not zones:
            self.seen_ms = ticks_ms()
            screen.refuse("a frame has %d zones, and the panel has %d", zones, screen.zones)
        else:
            self.wanted = size - _HEADER_BYTES

    def _finish(self) -> bool:
        screen = self._screen
        frame, covered = self._filling
        if _join_crc(frame, self._held - _CRC_BYTES) or crc32(covered[self._held]) != _RESIDUE:
            return False
        sequence = frame[_SEQUENCE] & 127
        gap = (sequence - self._sequence - 1) & 127
        if 0 < gap < 127 and sequence and within(1000, self.good_ms):
            screen.missed += gap
        self._sequence, self.good, self.size = sequence, True, self._held
        self.good_ms = self.seen_ms = ticks_ms()
        self._filling, self._newest = self._newest, self._filling
        screen.received += 1
        screen.fresh = self
        return True


# Viper keeps only a function's first two variables in registers, so the busiest are arguments
# and are passed as 0. It tests for zero much faster than it compares.


@micropython.viper
def copy(count: int, target: ptr8, data: ptr8, held: int, at: int) -> int:
    """Copy from data[at] to target[held]. Return the bits that every byte has."""
    common = 255
    while count:
        count -= 1
        byte = data[at + count]
        target[held + count] = byte
        common &= byte
    return common


@micropython.viper
def _copy_alike(count: int, target: ptr32, data: ptr8, like: ptr8) -> bool:
    """Copy a frame, if its header is that of `like` but for the sequence number."""
    other = data[_BITS] ^ like[_BITS] | data[_ZONES] ^ like[_ZONES]
    if other | data[_ZONES + 1] ^ like[_ZONES + 1] | data[0] ^ 2:
        return False
    words = ptr32(data)
    count = (count + 3) >> 2
    while count:
        count -= 1
        target[count] = words[count]
    return True


@micropython.viper
def skip(data: ptr8, at: int, end: int, text_too: bool) -> int:
    """Pass over a frame's bytes; or with `text_too` all but Ctrl-C and the start of a packet."""
    while at < end:
        byte = data[at]
        if text_too:
            if byte >> 1 == 1 or byte == 0x41 or byte == 0xC9:
                break
        elif byte < 128:
            break
        at += 1
    return at


@micropython.viper
def _join_crc(frame: ptr8, at: int) -> int:
    """Rewrite the CRC as four bytes, lowest first. Return 0 if its spare bits are right."""
    spare: int = frame[at] & 0x70
    crc = 0
    for i in range(_CRC_BYTES):
        crc = (crc << 7) | (frame[at + i] & 127)
        spare |= (frame[at + i] & 128) ^ 128
    for i in range(4):
        frame[at + i] = crc >> (8 * i)
    return spare


@micropython.viper
def _unpack(pool: int, level: int, levels: ptr16, zones: int, frame: ptr8) -> object:
    """A level's top bits are repeated below it, so that all ones is full scale."""
    bits = frame[_BITS] & 127
    source = int(uint(frame)) + _HEADER_BYTES
    target = int(uint(levels))
    while bits == 12 and zones >= 7:  # 7 levels in 12 bytes, with constant shifts
        data = ptr8(source)
        out = ptr16(target)
        pool = (data[0] & 127) << 7 | data[1] & 127
        level = pool >> 2
        out[0] = level << 4 | level >> 8
        pool = (pool & 3) << 14 | (data[2] & 127) << 7 | data[3] & 127
        level = pool >> 4
        out[1] = level << 4 | level >> 8
        pool = (pool & 15) << 14 | (data[4] & 127) << 7 | data[5] & 127
        level = pool >> 6
        out[2] = level << 4 | level >> 8
        pool = (pool & 63) << 7 | data[6] & 127
        level = pool >> 1
        out[3] = level << 4 | level >> 8
        pool = (pool & 1) << 14 | (data[7] & 127) << 7 | data[8] & 127
        level = pool >> 3
        out[4] = level << 4 | level >> 8
        pool = (pool & 7) << 14 | (data[9] & 127) << 7 | data[10] & 127
        level = pool >> 5
        out[5] = level << 4 | level >> 8
        level = (pool & 31) << 7 | data[11] & 127
        out[6] = level << 4 | level >> 8
        source += 12
        target += 14
        zones -= 7
    mask = (1 << bits) - 1
    held = 0
    while zones:
        held -= bits
        while held & 64:  # it is negative
            data = ptr8(source)
            pool = ((pool & mask) << 7) | (data[0] & 127)
            source += 1
            held += 7
        level = ((pool >> held) & mask) << (16 - bits)
        out = ptr16(target)
        out[0] = level | (level >> bits)
        target += 2
        zones -= 1
    return None
