"""A client's link to a simulated or emulated board, in that board's own time."""

from typing import Protocol

from backlightctl.sim.wires import Clock

_STEP_MS = 0.5


class _Port(Protocol):
    def write(self, data: bytes, /) -> object: ...

    def read(self) -> bytes: ...


class _Machine(Protocol):
    @property
    def clock(self) -> Clock: ...

    def run(self, ms: float, /) -> None: ...


class VirtualLink:
    """`Client(VirtualLink(sim, sim.usb))`. Time passes only while the client waits."""

    name = "the simulated port"

    def __init__(self, machine: _Machine, port: _Port) -> None:
        self._machine = machine
        self._port = port

    def now_s(self) -> float:
        return self._machine.clock.now / 1e9

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def read(self, wait: bool) -> bytes:
        data = self._port.read()
        if wait and not data:
            self._machine.run(_STEP_MS)
            data = self._port.read()
        return data

    def close(self) -> None:
        """The machine belongs to whoever made it."""
