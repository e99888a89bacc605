"""Streamed pictures, from any port and in any format: see docs/streaming.md."""

from time import ticks_ms

from micropython import const

from backlight import hooks, loader
from backlight.stream.frames import Frames, copy, skip, within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from backlight.controller import Controller
    from backlight.stream.ambient import Ambient
    from backlight.stream.usb import DataPort

_START = const(2)
_ADALIGHT = const(0x41)  # and AWA
_TPM2 = const(0xC9)


class Screen:
    """Where streamed levels go, and the counters."""

    def __init__(self, controller: Controller | None) -> None:
        self.controller = controller
        self.zones = self.received = self.shown = self.dropped = self.missed = 0
        self.fresh: Frames | None = None  # that of the port whose packet waits in the levels
        self._since: Any = None  # the last refusal's event
        if controller is not None:
            self.output = controller.output
            self.zones = len(controller)

    def show(self) -> None:
        self.fresh = None
        self.output.present()
        self.shown += 1

    def refuse(self, message: str, *values: object) -> None:
        """Drop a packet that the sender has to be set up differently for."""
        self.dropped += 1
        if not within(5000, self._since):
            self._since = ticks_ms()
            hooks.event(
                "stream dropped: " + (message % values if self.zones else "no board is open")
            )


_screen: Screen | None = None
data_port: DataPort | None = None  # boot.py sets it, if the board file asks for one


def screen() -> Screen:
    """The one for the controller that was opened last."""
    global _screen
    if _screen is None or _screen.controller is not hooks.controller:
        _screen = Screen(hooks.controller)
    return _screen


class Receiver:
    """Gathers one port's packets. Nothing here allocates, once a format has been seen.

    A decoder's `advance` looks at a packet as far as it has come, and returns how many more
    bytes it wants: 0 at the end, and -1 if the last byte shows that this is no packet.
    """

    def __init__(self, write: Callable[[bytes], None], is_usb: bool) -> None:
        self.write = write  # to the sender
        self.is_usb = is_usb  # where ambient formats need their mode
        self.screen = screen()
        self.frames = Frames(self.screen)
        self.ambient: Ambient | None = None
        self.buffer = bytearray(self.frames.sizes[0x90])
        self.wanted = self._held = 0
        self.adrift_ms = 0  # what comes is not text, until a packet or a pause this long
        self.typing = False  # in a line of text, A begins no packet
        self.text = b""  # what began like a packet and was none
        self._decoder: Any = None

    def add_ambient(self) -> Ambient:
        with loader.borrowing:  # it stays, but no task may run on top of an import
            from backlight.stream.ambient import Ambient
        self.ambient = Ambient(self)
        return self.ambient

    def feed(self, data: bytearray, at: int, end: int) -> int:
        """Take the next part of a packet, and return where that ends: `at` if there is none."""
        if not self.wanted:
            return at + self._begin(data[at])
        end = min(end, at + self.wanted)
        if self._decoder is self.frames and skip(data, at, end, False) < end:
            end = skip(data, at, end, False)  # the byte that breaks a frame is read afresh
            self._held += end - at
            self.cancel()
            return end
        copy(end - at, self.buffer, data, self._held, at)
        return end - self._advance(end - at)

    def _begin(self, byte: int) -> bool:
        if byte == _START:
            self._decoder, self.wanted = self.frames, 4
        # These have no checksum, so the remains of a damaged frame must not pass for one.
        elif byte in (_ADALIGHT, _TPM2) and not (self.typing or within(1000, self.frames.good_ms)):
            self._decoder, self.wanted = self.ambient or self.add_ambient(), 1
        else:
            return False
        self.buffer[0], self._held, self.frames.size = byte, 1, 0
        return True

    def _advance(self, count: int) -> bool:
        """True if the last byte is given back."""
        self._held += count
        self.wanted -= count
        if not self.wanted:
            self.wanted = self._decoder.advance(self.buffer, self._held)
            if self.frames.size:
                self.adrift_ms = 0
            elif self.wanted < 0:
                self._held -= 1
                self.cancel()
                return True
        return False

    def cancel(self) -> None:
        """End a packet that will not be finished."""
        if self.wanted:
            self.wanted = 0
            self._decoder.cancel(self.buffer, self._held)
