"""sys.stdin, sys.stdout and os.dupterm.

The console is USB serial, but for a classic ESP32: there it is a UART behind a USB
bridge, which has a baud rate and no flow control. An ESP32-S3 writes to both, so its
output is as slow as the UART.
"""

import io
from typing import Any

from backlightctl.sim.stubs.clock import NEVER
from backlightctl.sim.stubs.errors import os_error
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
from backlightctl.sim.stubs.usb_host import PACKET_NS
from backlightctl.sim.usb import PACKET_BYTES

_USB_WRITE_TIMEOUT_NS = 500_000_000
_READ_NS_PER_BYTE = 6_000  # on the emulated RP2040, 512 bytes take 3 to 4 ms
_UART_FIFO_BYTES = 128


class Terminal:
    def __init__(self, hardware: Hardware, port: SerialPort) -> None:
        self.listening = False  # the device code has asked for input
        self._cpu = hardware.cpu
        self._usb = hardware.usb
        self._clock = hardware.clock
        self._port = port
        self._input = bytearray()
        self._input_bytes = 511 if hardware.mcu.is_rp2 else 259  # a ring keeps one place empty
        self._duplicate: Any = None
        self._is_rp2 = hardware.mcu.is_rp2
        self._has_usb = hardware.mcu.name != "esp32"
        self._uart = Wire(self._clock, len if self._has_usb else self._transmit)
        if self._has_usb:
            port.to_board.packet_bytes, port.to_board.packet_ns = PACKET_BYTES, PACKET_NS
        port.to_board.deliver = self._receive
        port.to_board.send()

    def poll(self, flags: int) -> int:
        self._usb.run_task()
        if flags & POLLIN:
            self.listening = True
        writable = not self._is_rp2 or self._port.has_room()  # the esp32 port always says so
        ready = POLLIN * bool(self._input) | POLLOUT * writable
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
        self._usb.run_task()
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
        if not self._is_rp2:
            self._write_uart(data)
        sent = self._write_usb(data) if self._has_usb else len(data)
        if self._duplicate is not None:
            try:
                self._duplicate.write(bytearray(data))
            except Exception as error:
                self._drop_duplicate(error)
        return sent

    def dupterm(self, stream: Any, index: int = 0, /) -> Any:
        if index != 0:
            raise ValueError("invalid dupterm index")
        if stream is not None and not isinstance(stream, io.BytesIO):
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
        if not self._port.connected:
            return 0
        self._cpu.interrupts_taken += 1
        for taken, byte in enumerate(data):
            full = len(self._input) >= self._input_bytes
            if full and self._has_usb:
                return taken  # USB holds the rest back, Ctrl-C included
            if byte == self._cpu.interrupt_char:
                if self._has_usb:
                    self._input.clear()
                self._cpu.keyboard_interrupt()
            elif not full:
                self._input.append(byte)
        return len(data)

    def _write_usb(self, data: bytes) -> int:
        sent = self._port.take(data)
        while sent < len(data):
            self._usb.run_task()
            if not self._cpu.wait(self._clock.now + _USB_WRITE_TIMEOUT_NS, self._port.has_room):
                break
            sent += self._port.take(data[sent:])
        return sent

    def _write_uart(self, data: bytes) -> None:
        """Waits for room in the FIFO, and no callback runs meanwhile."""
        self._uart.send(data)
        self._cpu.wait(NEVER, lambda: len(self._uart.queue) <= _UART_FIFO_BYTES, callbacks=False)

    def _transmit(self, data: bytes) -> int:
        self._port.take(data)
        return len(data)


class BinaryStream(IOBase):
    """`sys.stdin.buffer`, which is also `sys.stdout.buffer`."""

    def __init__(self, terminal: Terminal) -> None:
        self._terminal = terminal

    def read(self, count: int, /) -> Any:
        return self._read(count)

    def readinto(self, buffer: Any, count: int = 1 << 30, /) -> int:
        target = memoryview(buffer).cast("B")[:count]
        target[:] = self._read(len(target))
        return len(target)

    def write(self, data: Any, /, *part: int) -> int:
        return self._terminal.write(as_bytes(data, *part))

    def ioctl(self, request: int, flags: int) -> int:
        return self._terminal.poll(flags) if request == IOCTL_POLL else 0

    def _read(self, count: int) -> bytes:
        return self._terminal.read(count)


class TextStream(BinaryStream):
    """Turns CR into LF on the way in, or LF into CR LF on the way out."""

    def __init__(self, buffer: BinaryStream, reads: bool) -> None:
        super().__init__(buffer._terminal)
        self.buffer = buffer
        self._reads = reads

    def read(self, count: int, /) -> str:
        return self._read(count).decode(errors="replace")

    def write(self, data: Any, /, *part: int) -> int:
        if self._reads:
            raise os_error("EPERM")
        text = as_bytes(data, *part)
        self._terminal.write(text.replace(b"\n", b"\r\n"))
        return len(text)

    def _read(self, count: int) -> bytes:
        if not self._reads:
            raise os_error("EPERM")
        return super()._read(count).replace(b"\r", b"\n")
