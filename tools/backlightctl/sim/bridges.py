"""A simulated serial port, carried to one that other programs can open."""

import os
import socket
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from backlightctl.errors import ToolError
from backlightctl.sim.stubs.serial import SerialPort

_BUFFER_BYTES = 4096
_UNREAD_BYTES = 1 << 16  # beyond this, output that nobody reads is lost


class Bridge(ABC):
    name: str

    def __init__(self, port: SerialPort) -> None:
        self._port = port
        self._unsent = b""

    def pump(self) -> None:
        """Move what is waiting, each way. Never blocks."""
        port = self._port
        if port.unsent < _BUFFER_BYTES:  # beyond that, the writer is held back
            with suppress(BlockingIOError):
                port.write(self._read())
        self._unsent = (self._unsent + port.read())[-_UNREAD_BYTES:]
        if self._unsent:
            with suppress(BlockingIOError):
                self._unsent = self._unsent[self._write(self._unsent) :]

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _read(self) -> bytes: ...

    @abstractmethod
    def _write(self, data: bytes) -> int: ...


class PtyBridge(Bridge):
    """A pseudo-terminal, and with `link` a symbolic link to it."""

    def __init__(self, port: SerialPort, link: Path | None = None) -> None:
        import pty
        import tty

        super().__init__(port)
        self._master, self._slave = pty.openpty()  # an open slave lets programs come and go
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.name = os.ttyname(self._slave)
        self._link: Path | None = None
        if link is not None:
            self._make_link(link)

    def close(self) -> None:
        if self._link is not None:
            self._link.unlink(missing_ok=True)
        os.close(self._master)
        os.close(self._slave)

    def _make_link(self, link: Path) -> None:
        try:
            # One that a killed run left leads nowhere, or to the number that is now ours.
            if link.is_symlink() and (not link.exists() or link.samefile(self.name)):
                link.unlink()
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(self.name)
        except OSError as error:
            self.close()
            raise ToolError(f"cannot make the link {link}: {error.strerror}") from None
        self._link, self.name = link, str(link)

    def _read(self) -> bytes:
        return os.read(self._master, _BUFFER_BYTES)

    def _write(self, data: bytes) -> int:
        return os.write(self._master, data)


class TcpBridge(Bridge):
    """A port on localhost, for one program at a time: a second waits until the first has gone."""

    def __init__(self, port: SerialPort, number: int) -> None:
        super().__init__(port)
        try:
            self._server = socket.create_server(("127.0.0.1", number))
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            raise ToolError(f"cannot serve on TCP port {number}: {reason}") from None
        self._server.setblocking(False)
        self._peer: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def close(self) -> None:
        self._hang_up()
        self._server.close()

    def _hang_up(self) -> None:
        if self._peer is not None:
            self._peer.close()
            self._peer = None

    def _read(self) -> bytes:
        if self._peer is None:
            self._peer = self._server.accept()[0]
            self._peer.setblocking(False)
            self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(ConnectionError):
            if data := self._peer.recv(_BUFFER_BYTES):
                return data
        self._hang_up()
        return b""

    def _write(self, data: bytes) -> int:
        if self._peer is not None:
            with suppress(ConnectionError):
                return self._peer.send(data)
        return len(data)  # nobody is listening
