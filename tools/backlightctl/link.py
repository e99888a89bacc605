"""The serial connection to a board: finding the port, opening it, and saying what went wrong."""

import os
import re
import time
from typing import Protocol

import serial
from serial.tools import list_ports

from backlightctl.errors import ToolError

# Raspberry Pi, Espressif, and the CP210x, CH34x and FTDI bridges on ESP32 boards.
_USB_VENDORS = {0x2E8A, 0x303A, 0x10C4, 0x1A86, 0x0403}

_POLL_S = 0.02
_READ_BYTES = 4096


class PortError(ToolError):
    """The port is missing, busy or unplugged, or the board on it does not answer."""


class Link(Protocol):
    """Bytes to and from a board, and the time in which it lives."""

    @property
    def name(self) -> str: ...

    def now_s(self) -> float: ...

    def write(self, data: bytes) -> None:
        """Return once the bytes have left, so that no queue can build up."""

    def read(self, wait: bool) -> bytes:
        """What has arrived. With `wait`, let a moment pass if nothing has."""

    def close(self) -> None: ...


def find_port() -> str:
    """The port of the only board on USB."""
    ports = sorted(each.device for each in list_ports.comports() if each.vid in _USB_VENDORS)
    if not ports:
        raise PortError(
            "no board found on USB: plug it in with a data cable, or name its port. "
            "A new board needs MicroPython first"
        )
    if len(ports) > 1:
        raise PortError(f"several ports could be the board ({', '.join(ports)}); name one")
    return ports[0]


def why_not_open(port: str) -> str:
    """The likely reason that `port` has just failed to open."""
    if "://" in port:
        return f"cannot connect to {port}"
    if not os.path.exists(port) and all(each.device != port for each in list_ports.comports()):
        return f"there is no port {port}: is the board plugged in?"
    if os.path.isfile(port) or os.path.isdir(port):
        return f"{port} is not a serial port"
    if os.name == "posix" and not os.access(port, os.R_OK | os.W_OK):
        return f"no permission to use {port}: join the group that owns it (often dialout)"
    return f"{port} is busy, or is not a serial port: close the program that has it open"


class SerialLink:
    """A serial port or any pyserial URL, held exclusively."""

    def __init__(self, port: str, baud: int, timeout_s: float) -> None:
        self.name = port
        self._timeout_s = timeout_s
        if re.fullmatch(r"(socket|rfc2217)://[^:]*", port):
            raise PortError(f"cannot use {port}: it needs a port number, as in {port}:7023")
        try:
            self._serial = serial.serial_for_url(
                port, baud, timeout=_POLL_S, exclusive=True, do_not_open=True
            )
            if not port.startswith("rfc2217:"):  # which refuses to have one
                self._serial.write_timeout = timeout_s
            self._serial.open()
        except (ValueError, KeyError, TypeError) as error:  # pyserial's URL parsers raise all three
            raise PortError(f"cannot use {port}: {error}") from None
        except OSError as error:
            reason = f": {error.__context__ or error}" if "://" in port else ""
            raise PortError(why_not_open(port) + reason) from None

    def now_s(self) -> float:
        return time.monotonic()

    def write(self, data: bytes) -> None:
        end_s = self.now_s() + self._timeout_s
        try:
            self._serial.write(data)
            # Not flush(), which has no time-out. A socket cannot tell what is unsent.
            while getattr(self._serial, "out_waiting", 0):
                if self.now_s() > end_s:
                    raise serial.SerialTimeoutException
                time.sleep(0.001)
        except serial.SerialTimeoutException:
            raise PortError(f"the board on {self.name} has stopped reading; reset it") from None
        except OSError:
            raise self._lost() from None

    def read(self, wait: bool) -> bytes:
        try:
            data = self._serial.read(1) if wait else b""
            while len(data) < _READ_BYTES and (count := self._serial.in_waiting):
                data += self._serial.read(count)
        except OSError:
            raise self._lost() from None
        return data

    def close(self) -> None:
        self._serial.close()

    def _lost(self) -> PortError:
        return PortError(
            f"lost {self.name}: the board was unplugged or reset, or another program is reading it"
        )
