"""Receives frames in the project's own protocol: see docs/streaming.md. It allocates nothing."""

from array import array
from time import ticks_ms

import micropython
from micropython import const

from backlight import hooks
from backlight.console.links import within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16, ptr32

    from backlight.controller import Controller

_HEADER_BYTES = const(4)
_CRC_BYTES = const(5)


class Screen:
    """Where streamed levels go, from any link and in any protocol, and the counters."""

    def __init__(self, controller: Controller | None) -> None:
        self.zones = 0
        self.received = self.shown = self.dropped = self.missed = 0
        self.fresh = False
        self.shown_ms: int | None = None
        self._warned_ms: int | None = None
        if controller is not None:
            self._output = controller.output
            self.zones = len(controller)

    def levels(self) -> Any:
        """The levels, for a whole and good packet to overwrite."""
        self._output.hold()
        self.received += 1
        self.fresh = True
        return self._output.levels

    def show(self) -> None:
        self._output.show(True)
        self.fresh = False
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
        self.good_ms: int | None = None
        self.seen_ms: int | None = None  # of anything that looked like a frame
        self._screen = screen
        self._frame = bytearray(_size(screen.zones, 16))
        self._held = self._sequence = 0

    def begin(self) -> None:
        self.wanted, self.good, self._held = _HEADER_BYTES, False, 0

    def feed(self, data: bytearray, at: int, end: int) -> int:
        """Take what belongs to the frame, and return where that ends."""
        end = min(end, at + self.wanted)
        count: int = copy(self._frame, self._held, data, at, end, 128)
        self._held += count
        self.wanted -= count
        if at + count < end:
            self.abort()
        elif not self.wanted:
            self.seen_ms = ticks_ms()
            if self._held == _HEADER_BYTES:
                self._check_header()
            else:
                self._finish()
        return at + count

    def abort(self) -> None:
        self.wanted = 0
        if self._held:  # a lone 0x02 is Ctrl-B
            self.seen_ms = ticks_ms()
            self._screen.dropped += 1

    def _check_header(self) -> None:
        frame, screen = self._frame, self._screen
        bits, zones = frame[0] & 127, (frame[2] & 127) << 7 | frame[3] & 127
        if bits != 8 and bits != 12 and bits != 16:
            self.abort()
        elif zones != screen.zones or not zones:
            screen.refuse("a frame has %d zones, and the panel has %d", zones, screen.zones)
        else:
            self.wanted = _size(zones, bits) - _HEADER_BYTES

    def _finish(self) -> None:
        frame, screen = self._frame, self._screen
        if not _intact(frame, self._held - _CRC_BYTES, _CRC_TABLE):
            self.abort()
            return
        sequence = frame[1] & 127
        if sequence and sequence != self._sequence and within(1000, self.good_ms):
            screen.missed += (sequence - self._sequence - 1) & 127
        self._sequence, self.good, self.good_ms = sequence, True, self.seen_ms
        _unpack(screen.levels(), screen.zones, frame)


def _size(zones: int, bits: int) -> int:
    return _HEADER_BYTES + (zones * bits + 6) // 7 + _CRC_BYTES


@micropython.viper
def copy(target: ptr8, held: int, data: ptr8, at: int, end: int, lowest: int) -> int:
    """Append data[at:end], up to the first byte below `lowest`. Return how many."""
    first = at
    while at < end:
        byte = data[at]
        if byte < lowest:
            break
        target[held] = byte
        held += 1
        at += 1
    return at - first


@micropython.viper
def _intact(frame: ptr8, length: int, table: ptr32) -> bool:
    """binascii.crc32 would allocate its result."""
    crc = -1
    at = 0
    while at < length:
        crc = table[(crc ^ frame[at]) & 255] ^ ((crc >> 8) & 0xFFFFFF)
        at += 1
    sent = 0
    while at < length + _CRC_BYTES:
        sent = (sent << 7) | (frame[at] & 127)
        at += 1
    wrong = crc ^ sent ^ -1
    return (wrong & 0xFFFF) | ((wrong >> 16) & 0xFFFF) | (frame[length] & 0x70) == 0


@micropython.viper
def _unpack(levels: ptr16, zones: int, frame: ptr8) -> object:
    bits = frame[0] & 127
    at = _HEADER_BYTES
    pool = 0
    held = 0
    zone = 0
    while zone < zones:
        while held < bits:
            pool = ((pool & 0xFFFF) << 7) | (frame[at] & 127)
            at += 1
            held += 7
        held -= bits
        level = ((pool >> held) << (16 - bits)) & 0xFFFF
        levels[zone] = level | (level >> bits)  # so that all ones is full scale
        zone += 1
    return None


@micropython.viper
def _fill_table(table: ptr32) -> object:
    for index in range(256):
        crc = index
        for _ in range(8):
            low = crc & 1
            # A logical shift, from constants that are small integers on the device.
            crc = (((crc >> 2) & 0x3FFFFFFF) << 1) | ((crc >> 1) & 1)
            if low:
                crc ^= -0x12477CE0  # 0xEDB88320 as a signed word
        table[index] = crc
    return None


_CRC_TABLE = array("i", bytes(1024))
_fill_table(_CRC_TABLE)
