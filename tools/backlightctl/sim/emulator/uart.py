"""The UARTs (RP2040 datasheet §4.2), byte by byte in real time, and the PC's adapter."""

from collections import deque
from collections.abc import Callable

from rp2040py.irq import IRQ
from rp2040py.rp2040 import RP2040

from backlightctl.sim.emulator.clock import EmulatorClock
from backlightctl.sim.emulator.peripheral import Peripheral
from backlightctl.sim.emulator.port import Port

_DR, _FR, _IBRD, _FBRD, _LCR_H, _CR = 0x00, 0x18, 0x24, 0x28, 0x2C, 0x30
_IFLS, _IMSC, _RIS, _MIS, _ICR = 0x34, 0x38, 0x3C, 0x40, 0x44
_RX, _TX, _TIMEOUT, _OVERRUN = 1 << 4, 1 << 5, 1 << 6, 1 << 10  # interrupts
_PARITY, _TWO_STOP_BITS, _FIFOS = 1 << 1, 1 << 3, 1 << 4  # in LCR_H
_RX_DREQ = 21  # DMACR is taken to allow it, as MicroPython sets it
_DEPTH = 32
_TRIGGER_LEVELS = (4, 8, 16, 24, 28, 28, 28, 28)
_TIMEOUT_BITS = 32


class Uart(Peripheral):
    """Its bytes go to `on_byte` and come from `receive`, and do not move the pins."""

    def __init__(self, mcu: RP2040, index: int) -> None:
        self.on_byte: Callable[[int], None] = lambda byte: None
        self._mcu = mcu
        self._irq = IRQ.UART0 + index
        self._rx_dreq = _RX_DREQ + 2 * index
        self._rx: deque[int] = deque()
        self._tx: deque[int] = deque()
        self._sent = mcu.clock.create_alarm(self._finish_byte)
        self._timeout = mcu.clock.create_alarm(self._time_out)
        self.reset()

    def reset(self) -> None:
        self._registers = {_IBRD: 0, _FBRD: 0, _LCR_H: 0, _CR: 0x300, _IFLS: 0x12, _IMSC: 0}
        self._shifting: int | None = None
        self._rx.clear()
        self._mcu.dma.clear_dreq(self._rx_dreq)
        self._tx.clear()
        self._sent.cancel()
        self._timeout.cancel()
        self._set_raised(0)

    @property
    def enabled(self) -> bool:
        return bool(self._registers[_CR] & 1 and self._registers[_IBRD])

    @property
    def byte_ns(self) -> float:
        line = self._registers[_LCR_H]
        bits = 7 + (line >> 5 & 3) + bool(line & _PARITY) + bool(line & _TWO_STOP_BITS)
        return bits * self._bit_ns()

    def _bit_ns(self) -> float:
        return 16e9 * (self._registers[_IBRD] + self._registers[_FBRD] / 64) / self._mcu.clk_peri

    def _depth(self) -> int:
        return _DEPTH if self._registers[_LCR_H] & _FIFOS else 1

    def _rx_trigger(self) -> int:
        return min(self._depth(), _TRIGGER_LEVELS[self._registers[_IFLS] >> 3 & 7])

    def _tx_trigger(self) -> int:
        return min(self._depth() - 1, _TRIGGER_LEVELS[self._registers[_IFLS] & 7])

    def _set_raised(self, raised: int) -> None:
        self._raised = raised
        self._mcu.set_interrupt(self._irq, bool(raised & self._registers[_IMSC]))

    def receive(self, byte: int) -> bool:
        """A byte's stop bit has arrived. False if there was no room for it."""
        self._timeout.schedule(round(_TIMEOUT_BITS * self._bit_ns()))
        if len(self._rx) >= self._depth():
            self._set_raised(self._raised | _OVERRUN)
            return False
        self._rx.append(byte)
        self._mcu.dma.set_dreq(self._rx_dreq)
        if len(self._rx) >= self._rx_trigger():
            self._set_raised(self._raised | _RX)
        return True

    def _time_out(self) -> None:
        if self._rx:
            self._set_raised(self._raised | _TIMEOUT)

    def _start_byte(self) -> None:
        if self._shifting is None and self._tx and self.enabled:
            self._shifting = self._tx.popleft()
            self._sent.schedule(round(self.byte_ns))
            if len(self._tx) == self._tx_trigger():  # raised on passing the level, not below it
                self._set_raised(self._raised | _TX)

    def _finish_byte(self) -> None:
        assert self._shifting is not None
        self.on_byte(self._shifting)
        self._shifting = None
        self._start_byte()

    def read_uint32(self, offset: int) -> int:
        rx, tx = self._rx, self._tx
        if offset == _FR:
            depth, busy = self._depth(), bool(tx) or self._shifting is not None
            full = (len(tx) >= depth) << 5 | (len(rx) >= depth) << 6
            return busy << 3 | (not rx) << 4 | full | (not tx) << 7
        if offset == _DR:
            byte = rx.popleft() if rx else 0
            if not rx:
                self._mcu.dma.clear_dreq(self._rx_dreq)
            if self._raised & (_RX | _TIMEOUT) and len(rx) < self._rx_trigger():
                self._set_raised(self._raised & ~(_RX if rx else _RX | _TIMEOUT))
            return byte
        if offset == _MIS:
            return self._raised & self._registers[_IMSC]
        return self._raised if offset == _RIS else self._registers.get(offset, 0)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == _DR:
            # No divisor stands for a block that `uart_deinit` has left in reset.
            if len(self._tx) < self._depth() and self._registers[_IBRD]:
                self._tx.append(value & 0xFF)
            if len(self._tx) > self._tx_trigger():
                self._set_raised(self._raised & ~_TX)
        elif offset == _ICR:
            self._set_raised(self._raised & ~self.raw_write_value)
        else:
            self._registers[offset] = value
            self._set_raised(self._raised)
        self._start_byte()


class UartPort(Port):
    """An adapter on whichever UART the board has enabled, set to the same rate and format.

    There is no flow control: a byte that either side does not take is lost.
    """

    def __init__(self, clock: EmulatorClock, uarts: list[Uart]) -> None:
        super().__init__(clock)
        self.lost = 0  # bytes that met a full FIFO or no UART
        self._uarts = uarts
        self._byte_ns = 10e9 / 115_200
        self._due_ns: float | None = None
        self._alarm = clock.native.create_alarm(self._deliver)
        for uart in uarts:
            uart.on_byte = self._from_board

    def _from_board(self, byte: int) -> None:
        if self._reading:
            self._receive(bytes([byte]))

    def _uart(self) -> Uart | None:
        return next((uart for uart in self._uarts if uart.enabled), None)

    def _start(self) -> None:
        if self._due_ns is None:
            self._send_from(self._clock.now)

    def _send_from(self, start_ns: float) -> None:
        self._due_ns = None
        if self._outgoing:
            if uart := self._uart():
                self._byte_ns = uart.byte_ns
            self._due_ns = start_ns + self._byte_ns
            self._alarm.schedule(round(self._due_ns) - self._clock.now)

    def _deliver(self) -> None:
        assert self._due_ns is not None
        byte, uart = self._take(1)[0], self._uart()
        if uart is None or not uart.receive(byte):
            self.lost += 1
        self._send_from(self._due_ns)
