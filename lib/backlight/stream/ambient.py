"""Adalight, AWA and TPM2, as ambient-light programs send them: see docs/streaming.md."""

from array import array
from time import ticks_ms

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from viper import ptr8, ptr16

    from backlight.stream import Receiver

_TPM2 = const(0xC9)  # then 0xDA, and the byte count in two bytes
_TPM2_END = const(0x36)
_HEADER_BYTES = const(6)  # of the others: three letters, the count in two bytes, and its check
_ADA = const(0x64)  # the second letter: d for Adalight, and w or W for AWA
_RGBW = const(0x57)
_PLAIN = const(0x61)  # the third: a, or A for AWA with four bytes of white calibration
_HANDSHAKE = const(0x2AA2)  # as AWA's count
_GOODBYE = const(0x35)  # in the place of its check

_LOST_MS = const(100)
_SURPLUS_MS = const(10)  # the packet may go on a little beyond what was taken


class Ambient:
    """One port's decoder. It keeps no state of a packet, but reads the header again."""

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self.screen = receiver.screen
        self.seen_ms: Any = None  # of a packet with a right header
        self._gamma: float = 0
        receiver.buffer = bytearray(_apa102_bytes(self.screen.zones))  # the longest form

    def advance(self, packet: bytearray, count: int) -> int:
        byte = packet[count - 1]
        if packet[0] == _TPM2:
            return self._tpm2(packet, count) if count > 2 else 2 if byte == 0xDA else -1
        if count == 2:
            return 1 if byte in (_ADA, 0x77, _RGBW) else -1
        if count == 3:
            return 3 if byte == _PLAIN or (byte == 0x41 and packet[1] == 0x77) else -1
        leds = packet[3] << 8 | packet[4]
        if packet[1] != _ADA and leds == _HANDSHAKE:
            return self._greet(byte)
        if packet[3] ^ packet[4] ^ 0x55 != packet[5]:
            return self._drop()
        if not self._allowed():
            return 0
        if packet[1] == _ADA:
            return self._adalight(packet, count, leds)
        return self._awa(packet, count, leds + 1)

    def cancel(self, packet: bytearray, count: int) -> None:
        leds = (packet[3] << 8 | packet[4]) + 1
        if count < 3 - (packet[0] == _TPM2):
            self._receiver.text = bytes(packet[:count])
        elif packet[1] == _ADA and count == _HEADER_BYTES + 3 * leds and leds < self.screen.zones:
            self._refuse(leds)  # the short count was true
        else:
            self._drop()

    def _tpm2(self, packet: bytearray, count: int) -> int:
        size = packet[2] << 8 | packet[3]
        if not self._allowed():
            return 0
        if size != 3 * self.screen.zones:
            return self._refuse(size // 3)
        if count == 4:
            return size + 1
        return self._take(4, 3) if packet[count - 1] == _TPM2_END else self._drop()

    def _adalight(self, packet: bytearray, count: int, leds: int) -> int:
        """`leds` should be one less than their number. Some senders give the number itself, and
        pyadalight only its low byte, so that 256 LEDs begin as one LED does."""
        zones = self.screen.zones
        size = _HEADER_BYTES + 3 * zones
        if leds + 1 == zones:
            return size - count or self._take(_HEADER_BYTES, 3)
        if leds != zones and leds != zones & 255:
            return self._refuse(leds + 1)
        if count < size:
            return self._look_ahead(packet, count, leds) if leds < zones else size - count
        if leds == zones and _is_apa102(packet, size):
            return _apa102_bytes(zones) - count or self._take(_HEADER_BYTES + 5, 4)
        self._take(_HEADER_BYTES, 3)
        self._receiver.adrift_ms = _SURPLUS_MS  # there may be one LED too many
        return 0

    def _look_ahead(self, packet: bytearray, count: int, leds: int) -> int:
        """If the short count is true, the next header follows where its LEDs end."""
        end = _HEADER_BYTES + 3 * (leds + 1)
        if count <= end:
            return end - count or 3
        if packet[end] == 0x41 and packet[end + 1] == _ADA and packet[end + 2] == _PLAIN:
            return self._refuse(leds + 1)
        return _HEADER_BYTES + 3 * self.screen.zones - count

    def _awa(self, packet: bytearray, count: int, leds: int) -> int:
        if leds != self.screen.zones:
            return self._refuse(leds)
        width = 4 if packet[1] == _RGBW else 3
        if count == _HEADER_BYTES:
            return width * leds + (3 if packet[2] == _PLAIN else 7)
        if _wrong_sums(packet, count - 3):
            return self._drop()
        return self._take(_HEADER_BYTES, width)

    def _greet(self, byte: int) -> int:
        """HyperHDR looks for these two words. It sends its own name after the header."""
        if self._allowed():
            self._receiver.adrift_ms = _SURPLUS_MS
            if byte != _GOODBYE:
                self._receiver.write(b"! Awa driver: backlight\r\n")
        return 0

    def _allowed(self) -> bool:
        self.seen_ms = ticks_ms()
        controller = self.screen.controller
        if controller is None or (
            self._receiver.is_usb and controller.config["stream.ambient"] == "off"
        ):
            self.screen.refuse("Adalight, AWA and TPM2 on USB need: stream ambient on")
            self._receiver.adrift_ms = _LOST_MS
            return False
        return True

    def _refuse(self, leds: int) -> int:
        message = "a packet has %d LED%s, and the panel %d zones"
        self.screen.refuse(message, leds, "" if leds == 1 else "s", self.screen.zones)
        self._receiver.adrift_ms = _LOST_MS
        return 0

    def _drop(self) -> int:
        self.screen.dropped += 1
        self._receiver.adrift_ms = _LOST_MS
        return 0

    def _take(self, at: int, step: int) -> int:
        """The first LED's colours begin at `at`. A fourth byte is white, unless it is APA102's."""
        screen = self.screen
        if self._gamma != screen.output.ambient_gamma:
            self._curve = _curve(screen.output.ambient_gamma)
            self._gamma = screen.output.ambient_gamma
        _brightest(self._receiver.buffer, at, step, screen.output.receive(), self._curve)
        screen.received += 1
        screen.fresh = self._receiver.frames
        self._receiver.adrift_ms = 0
        return 0


def _curve(gamma: float) -> array[int]:
    if gamma == 1:
        return array("H", range(0, 65536, 257))
    return array("H", (round(65535 * (at / 255) ** gamma) for at in range(256)))


def _apa102_bytes(leds: int) -> int:
    return _HEADER_BYTES + 4 + 4 * leds + max(4, (leds + 15) // 16)


def _is_apa102(packet: bytearray, count: int) -> bool:
    """Hyperion's form for those LEDs has four zeros, and then 0xFF before each LED's colours."""
    at = _HEADER_BYTES + 4
    if count <= at or packet[at - 4] | packet[at - 3] | packet[at - 2] | packet[at - 1]:
        return False
    while at < count and packet[at] == 255:
        at += 4
    return at >= count


@micropython.viper
def _wrong_sums(packet: ptr8, end: int) -> int:
    """0 if AWA's three check bytes, which begin at `end`, are right."""
    first = 0
    second = 0
    third = 0
    for at in range(_HEADER_BYTES, end):
        first += packet[at]
        second = (second >> 8) + (second & 255) + first  # the same modulo 255, and it stays small
        third += packet[at] ^ (at - _HEADER_BYTES) & 255
    third %= 255
    if third == 0x41:
        third = 0xAA
    wrong: int = first % 255 ^ packet[end] | second % 255 ^ packet[end + 1]
    return wrong | third ^ int(packet[end + 2])


@micropython.viper
def _brightest(packet: ptr8, at: int, step: int, levels: object, curve: ptr16) -> object:
    width = 3
    if at == _HEADER_BYTES:
        width = step
    target = ptr16(levels)
    for zone in range(int(len(levels))):  # type: ignore[arg-type]
        level = 0
        for index in range(at, at + width):
            if packet[index] > level:
                level = packet[index]
        target[zone] = curve[level]
        at += step
    return None
