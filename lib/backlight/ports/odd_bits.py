"""Clocks by hand the bits of a step that do not fill a byte, on the pins of a SoftSPI."""

import micropython
from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from backlight.ports.port import Port


class OddBits:
    """Like SPI, for the top few bits of one byte. Safe in a hard interrupt."""

    def __init__(self, port: Port, bits: int, wait: Callable[[int], object]) -> None:
        sck, mosi, miso = (port.cfg["pins." + name] for name in ("sck", "mosi", "miso"))
        miso = mosi if miso is None else miso
        self._parts = Pin(sck), Pin(mosi), Pin(miso), bits, wait, port.pace.half_bit_us

    @micropython.viper
    def write(self, out: object) -> int:
        """Return the bits that came back."""
        sck, mosi, miso, bits, wait, half_us = self._parts
        byte = int(out[0])  # type: ignore[index]
        read = 0
        for bit in range(int(bits)):
            mosi(byte >> (7 - bit) & 1)
            if half_us:
                wait(half_us)
            sck(1)
            read |= int(miso()) << (7 - bit)
            if half_us:
                wait(half_us)
            sck(0)
        return read

    @micropython.native
    def write_readinto(self, out: Any, back: Any) -> None:
        back[0] = self.write(out)
