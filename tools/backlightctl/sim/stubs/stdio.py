"""sys.stdin, sys.stdout and os.dupterm.

The console is USB serial, but for a classic ESP32: there it is a UART behind a USB
bridge, which has a baud rate and no flow control.
"""

from typing import Any

from backlightctl.sim.stubs.clock import NEVER
from backlightctl.sim.stubs.hardware import Hardware
from backlightctl.sim.stubs.serial import SerialPort, Wire
from backlightctl.sim.stubs.streams import (
    IOCTL_POLL,
    POLLIN,
    POLLOUT,
    IOBase,
    as_bytes,
    require_stream,
)

_USB_PACKET_BYTES = 64
_USB_PACKET_NS = 60_000  # about 1 MB/s, a full-speed bulk endpoint
_USB_WRITE_TIMEOUT_NS = 500_000_000
_READ_NS_PER_BYTE = 6_000  # on the emulated RP2040, 512 bytes take 3 to 4 ms
_UART_FIFO_BYTES = 128


class Terminal:
    def __init__(self, hardware: Hardware, port: SerialPort) -> None:
        self.listening = False  # the device code has asked for input
        self._cpu = hardware.cpu
        self._clock = hardware.clock
        self._port = port
        self._input = bytearray()
        self._input_bytes = 511 if hardware.mcu.is_rp2 else 259  # a ring keeps one place empty
        self._duplicate: Any = None
        self._uart: Wire | None = None
        if hardware.mcu.name == "esp32":
            self._uart = Wire(self._clock, self._transmit)
        else:
            port.to_board.packet_bytes, port.to_board.packet_ns = _USB_PACKET_BYTES, _USB_PACKET_NS
        port.to_board.deliver = self._receive
        port.to_board.send()

    def poll(self, flags: int) -> int:
        if flags & POLLIN:
            self.listening = True
        ready = POLLIN * bool(self._input) | POLLOUT * bool(self._uart or self._port.has_room())
        if self._duplicate is not None:
            try:
                ready |= self._duplicate.ioctl(IOCTL_POLL, flags)
            except Exception:  # as on the device, a stream need not answer polls
                pass
        return ready & flags

    def read(self, count: int) -> bytes:
        """Blocks for all `count` bytes."""
        self.listening = True
        self._cpu.step()
        data = bytearray()
        while len(data) < count:
            if not self._input:
                self._cpu.wait(NEVER, lambda: self._input or self._read_duplicate())
            part = self._input[: count - len(data)]
            del self._input[: len(part)]
            data += part
            self._port.to_board.send()
            self._cpu.step(len(part) * _READ_NS_PER_BYTE, callbacks=False)
        return bytes(data)

    def write(self, data: bytes) -> int:
        self._cpu.step(callbacks=False)
        sent = self._write_usb(data) if self._uart is None else self._write_uart(self._uart, data)
        if self._duplicate is not None:
            try:
                self._duplicate.write(bytearray(data))
            except Exception as error:
                self._drop_duplicate(error)
        return sent

    def dupterm(self, stream: Any, index: int = 0, /) -> Any:
        if index != 0:
            raise ValueError("invalid dupterm index")
        if stream is not None:
            require_stream(stream)
        previous, self._duplicate = self._duplicate, stream
        return previous

    def dupterm_notify(self, _stream: object, /) -> None:
        while self._read_duplicate():
            pass
        del self._input[self._input_bytes :]

    def _read_duplicate(self) -> bool:
        """Move one byte to the input."""
        if self._duplicate is None:
            return False
        byte = bytearray(1)
        try:
            count = self._duplicate.readinto(byte)
        except Exception as error:
            self._drop_duplicate(error)
            return False
        if count == 0:  # the end of the stream; None is "nothing yet"
            self._duplicate = None
        elif count and byte[0] == self._cpu.interrupt_char:
            self._cpu.keyboard_interrupt()
        elif count:
            self._input += byte
            return True
        return False

    def _drop_duplicate(self, error: Exception) -> None:
        self._duplicate = None
        self._cpu.report(error)

    def _receive(self, data: bytes) -> int:
        for taken, byte in enumerate(data):
            full = len(self._input) >= self._input_bytes
            if full and self._uart is None:
                return taken  # USB holds the rest back, Ctrl-C included
            if byte == self._cpu.interrupt_char:
                if self._uart is None:
                    self._input.clear()
                self._cpu.keyboard_interrupt()
            elif not full:
                self._input.append(byte)
        return len(data)

    def _write_usb(self, data: bytes) -> int:
        sent = self._port.take(data)
        while sent < len(data):
            if not self._cpu.wait(self._clock.now + _USB_WRITE_TIMEOUT_NS, self._port.has_room):
                break
            sent += self._port.take(data[sent:])
        return sent

    def _write_uart(self, wire: Wire, data: bytes) -> int:
        """Waits for room in the FIFO, and no callback runs meanwhile."""
        wire.send(data)
        self._cpu.wait(NEVER, lambda: len(wire.queue) <= _UART_FIFO_BYTES, callbacks=False)
        return len(data)

    def _transmit(self, data: bytes) -> int:
        self._port.take(data)
        return len(data)


class BinaryStream(IOBase):
    def __init__(self, terminal: Terminal) -> None:
        self._terminal = terminal

    def read(self, count: int, /) -> Any:
        return self._terminal.read(count)

    def readinto(self, buffer: Any, count: int = 1 << 30, /) -> int:
        target = memoryview(buffer).cast("B")[:count]
        target[:] = self._terminal.read(len(target))
        return len(target)

    def write(self, data: Any, count: int | None = None, /) -> int:
        return self._terminal.write(as_bytes(data)[:count])

    def ioctl(self, request: int, flags: int) -> int:
        return self._terminal.poll(flags) if request == IOCTL_POLL else 0


class TextStream(BinaryStream):
    """Turns CR into LF on the way in, and LF into CR LF on the way out."""

    def __init__(self, terminal: Terminal) -> None:
        super().__init__(terminal)
        self.buffer = BinaryStream(terminal)

    def read(self, count: int, /) -> str:
        return self._terminal.read(count).replace(b"\r", b"\n").decode(errors="replace")

    def write(self, data: Any, count: int | None = None, /) -> int:
        text = as_bytes(data)[:count]
        self._terminal.write(text.replace(b"\n", b"\r\n"))
        return len(text)
