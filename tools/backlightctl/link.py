"""The serial connection to a board: finding the port, opening it, and saying what went wrong."""

import os
import re
import sys
import time
import weakref
from contextlib import suppress
from typing import Protocol

import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from backlightctl.errors import ToolError

# Raspberry Pi, Espressif, and the CP210x, CH34x and FTDI bridges on ESP32 boards.
_RASPBERRY_PI = 0x2E8A
_USB_VENDORS = {_RASPBERRY_PI, 0x303A, 0x10C4, 0x1A86, 0x0403}
# Bridges with several UARTs: FT2232, FT4232, CP2105, CP2108, CH342 and CH344.
_MULTI_PORT = {(0x0403, 0x6010), (0x0403, 0x6011), (0x10C4, 0xEA70), (0x10C4, 0xEA71)}
_MULTI_PORT |= {(0x1A86, 0x55D2), (0x1A86, 0x55D5)}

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
    ports = sorted(names[0] for names in boards_on_usb().values())
    if not ports:
        raise PortError(
            "no board found on USB: plug it in with a data cable, or name its port. "
            "A new board needs MicroPython first"
        )
    if len(ports) > 1:
        raise PortError(f"several ports could be the board ({', '.join(ports)}); name one")
    return ports[0]


def boards_on_usb() -> dict[str, list[str]]:
    """Each board's ports, the console's first, under a key that outlasts a reset."""
    found: dict[str, list[str]] = {}
    for port in sorted(list_ports.comports(), key=_rank):
        if port.vid in _USB_VENDORS:
            found.setdefault(_board_key(port), []).append(port.device)
    return found


def board_of(port: str) -> str | None:
    """The key in `boards_on_usb` of the board whose console is `port`, or a link to it."""
    names = (port.upper(), port, os.path.realpath(port))  # Windows takes com5 for COM5
    return next((key for key, ports in boards_on_usb().items() if ports[0] in names), None)


def data_port(port: str) -> str | None:
    """The port for frames alone, if the RP2 or the simulator whose console is `port` has one."""
    if os.path.islink(port) and os.path.exists(f"{port}-data"):
        return f"{port}-data"
    key = board_of(port) or ""
    others = boards_on_usb().get(key, [])[1:]
    return others[0] if others and key.startswith("rp2 ") else None


def _board_key(port: ListPortInfo) -> str:
    if port.vid == _RASPBERRY_PI and port.serial_number:
        return f"rp2 {port.serial_number}"
    # macOS lists a bridge once for Apple's driver and once for its maker's.
    twinned = port.device.startswith("/dev/cu.") and (port.vid, port.pid) not in _MULTI_PORT
    return f"socket {port.location}" if twinned and port.location else port.device


def _rank(port: ListPortInfo) -> tuple[bool, str, str]:
    """The maker's driver before Apple's, since someone had a reason to install it. Then by USB
    interface, which ends the location on Linux and Windows, and the name on macOS."""
    return port.device.startswith("/dev/cu.usb"), port.location or "", port.device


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
    return (
        f"{port} is busy, or is not a serial port: close the program that has it open, "
        "such as a terminal or one that streams"
    )


def _open(port: serial.Serial) -> None:
    """An ESP32 resets while RTS is set and DTR is not. A Pico's USB is silent without DTR.

    Linux and macOS set both lines at once, and there it is clearing them that would reset.
    """
    if sys.platform != "win32":
        port.open()
        return
    port.dtr = port.rts = False
    port.open()
    port.dtr = True
    port.rts = True
    port.dtr = True  # Windows' own USB serial driver sends RTS only along with DTR


def _close(port: serial.Serial) -> None:
    """Left to itself, Windows clears DTR first, which resets an ESP32."""
    with suppress(OSError):  # the port has no such lines, or is unplugged
        port.rts = False
        port.dtr = False
    port.close()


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
            _open(self._serial)
        except (ValueError, KeyError, TypeError) as error:  # pyserial's URL parsers raise all three
            raise PortError(f"cannot use {port}: {error}") from None
        except OSError as error:
            reason = f": {error.__context__ or error}" if "://" in port else ""
            raise PortError(why_not_open(port) + reason) from None
        self._close = weakref.finalize(self, _close, self._serial)  # also if a program forgets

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
        self._close()

    def _lost(self) -> PortError:
        return PortError(
            f"lost {self.name}: the board was unplugged or reset, or another program is reading it"
        )
