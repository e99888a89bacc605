"""Receives Adalight and TPM2, as ambient-light programs send them. It allocates nothing."""

from time import ticks_ms

import micropython
from micropython import const

from backlight.console.frames import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16

    from backlight.console.frames import Screen

_ADALIGHT = b"Ada"  # then the LED count - 1 in two bytes, and their XOR with 0x55
_TPM2 = b"\xc9\xda"  # then the byte count in two bytes
_TPM2_END = const(0x36)


class Decoder:
    """One link's decoder. After `begin`, `feed` it until it wants no more."""

    def __init__(self, screen: Screen) -> None:
        self.wanted = 0
        self.good = False
        self.seen_ms: Any = None  # of a packet with a right header
        self.text = b""  # what began like a header and was none
        self._screen = screen
        self._header = bytearray(6)
        self._payload = bytearray(3 * screen.zones + 1)
        self._newest = bytearray(len(self._payload))  # the last good one
        self._held = self._size = 0
        self._tpm2 = self._in_payload = self._allowed = False

    def begin(self, first: int, allowed: bool) -> None:
        self._header[0], self._held = first, 1
        self._tpm2, self._allowed = first == _TPM2[0], allowed
        self.wanted, self.good, self._in_payload = 1, False, False

    def feed(self, data: bytearray, at: int, end: int) -> int:
        """Take what belongs to the packet, and return where that ends."""
        if not self._in_payload:
            return at + self._take_header(data[at])
        end = min(end, at + self.wanted)
        copy(end - at, self._payload, data, self._held, at)
        self._held += end - at
        self.wanted -= end - at
        self.seen_ms = ticks_ms()
        if not self.wanted:
            self._finish()
        return end

    def _take_header(self, byte: int) -> bool:
        magic = _TPM2 if self._tpm2 else _ADALIGHT
        if self._held < len(magic) and byte != magic[self._held]:
            self.abort()
            return False
        self._header[self._held] = byte
        self._held += 1
        if self._held == 2 * len(magic):
            self._check_header()
        return True

    def abort(self) -> None:
        self.wanted = 0
        if self._in_payload:
            self._screen.dropped += 1
        else:
            self.text = bytes(self._header[: self._held])

    def _check_header(self) -> None:
        header, screen = self._header, self._screen
        zones = screen.zones
        if self._tpm2:
            self._size = header[2] << 8 | header[3]
            fits = self._size == 3 * zones
        elif header[3] ^ header[4] ^ 0x55 == header[5]:
            count = header[3] << 8 | header[4]
            self._size = 3 * (count + 1)
            # Some senders give the count itself, and pyadalight only its low byte.
            fits = count == zones - 1 or count == zones or count == zones & 255
        else:
            self.abort()
            return
        self.wanted, self.seen_ms = 0, ticks_ms()
        if not self._allowed:
            screen.refuse("Adalight and TPM2 on USB need: stream ambient on")
        elif fits and zones:
            self.wanted, self._held, self._in_payload = 3 * zones + self._tpm2, 0, True
        else:
            self._refuse_size()

    def _refuse_size(self) -> None:
        screen = self._screen
        screen.refuse("a packet has %d LEDs, and the panel %d zones", self._size // 3, screen.zones)

    def _finish(self) -> None:
        payload, size = self._payload, self._size
        if self._tpm2 and payload[-1] != _TPM2_END:
            self.abort()
        elif size + 3 < len(payload) and (
            payload[size] == 0x41 and payload[size + 1] == 0x64 and payload[size + 2] == 0x61
        ):
            self._refuse_size()  # the short count was true: here is the next "Ada"
        else:
            self.good = True
            self._payload, self._newest = self._newest, payload
            self._screen.received += 1
            self._screen.fresh = self

    def unpack(self, levels: Any) -> None:
        _brightest(levels, self._screen.zones, self._newest)


@micropython.viper
def _brightest(levels: ptr16, zones: int, colours: ptr8) -> object:
    at = 0
    for zone in range(zones):
        level = colours[at]
        if colours[at + 1] > level:
            level = colours[at + 1]
        if colours[at + 2] > level:
            level = colours[at + 2]
        levels[zone] = level * 257
        at += 3
    return None
