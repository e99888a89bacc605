"""rp2040py's SPI registers, with a shifter that moves the pins (RP2040 datasheet §4.4)."""

from collections.abc import Iterator

from rp2040py.irq import IRQ
from rp2040py.peripherals.dma import DREQChannel
from rp2040py.peripherals.spi import RPSPI, SPH, SPO, SSPCR0, SSPCR1, ISPIDMAChannels
from rp2040py.rp2040 import RP2040

from backlightctl.sim.emulator.gpio import SPI, Gpio

_RX_PINS, _SCK_PINS, _TX_PINS = 0x1111_1111, 0x4444_4444, 0x8888_8888  # table 279
_PINS = (0x00FF_00FF, 0x3F00_FF00)


class Spi(RPSPI):
    """A master in Motorola format. Its own select output is not modelled."""

    def __init__(self, mcu: RP2040, gpio: Gpio, index: int) -> None:
        request = DREQChannel.DREQ_SPI0_TX + 2 * index
        requests = ISPIDMAChannels(rx=DREQChannel(request + 1), tx=DREQChannel(request))
        super().__init__(mcu, f"SPI{index}", IRQ.SPI0 + index, requests)
        self.on_transmit = self._start
        self._gpio = gpio
        self._pins = _PINS[index]
        self._alarm = mcu.clock.create_alarm(self._next_edge)
        self._edges: Iterator[None] = iter(())
        self._edge_ns = self._half_bit_ns = 0.0
        self._received = self._mosi = 0

    def reset(self) -> None:
        self._alarm.cancel()
        super().reset()

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset in (SSPCR0, SSPCR1) and self.enabled and not self._busy:
            self._drive(bool(self._control0 & SPO))

    def _drive(self, sck: bool) -> None:
        values = (_SCK_PINS if sck else 0) | (_TX_PINS if self._mosi else 0)
        self._gpio.drive(SPI, values, _SCK_PINS | _TX_PINS, self._pins)

    def _start(self, word: int) -> None:
        self._half_bit_ns = 0.5e9 / self.clock_frequency
        now = self.rp2040.clock.nanos
        if round(self._edge_ns) != now:  # back to back, words keep the fractions of a nanosecond
            self._edge_ns = now
        self._edges = self._shift(word)
        self._next_edge()

    def _next_edge(self) -> None:
        for _ in self._edges:
            self._edge_ns += self._half_bit_ns
            self._alarm.schedule(round(self._edge_ns) - self.rp2040.clock.nanos)
            return
        self.complete_transmit(self._received)

    def _shift(self, word: int) -> Iterator[None]:
        """Each yield is half a bit."""
        idle, late = bool(self._control0 & SPO), bool(self._control0 & SPH)
        miso = self._gpio.pins_of[SPI] & self._pins & _RX_PINS
        self._received = 0
        for bit in reversed(range(self.data_bits)):
            self._mosi = word >> bit & 1
            self._drive(idle ^ late)
            yield
            self._received = self._received << 1 | bool(self._gpio.inputs & miso)
            self._drive(idle == late)
            yield
        self._drive(idle)
        if not late:
            # With SPH = 0 the block pulses its select between words, which takes 1.5 bits.
            yield from (None, None, None)
