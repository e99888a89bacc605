"""The PC's side of the simulated USB bus. It outlives the board's resets."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

from backlightctl.sim.stubs.clock import Alarm, VirtualClock
from backlightctl.sim.stubs.serial import SerialPort
from backlightctl.sim.usb import PACKET_BYTES, packet_sizes

PACKET_NS = 60_000  # about 1 MB/s, a full-speed bulk endpoint
_AWAY_NS = 50_000_000  # MicroPython waits this long after it has left the bus
_BUS_RESET_NS = 10_000_000


class Device(Protocol):
    """A `machine.USBDevice`."""

    is_active: bool

    def bus_reset(self) -> None: ...

    def run_task(self) -> None: ...


class DataPort(SerialPort):
    """The second serial port. Each write has its own packets."""

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__(clock)
        self.connected = False
        self.packets: deque[bytes] = deque()  # on their way to the board
        self.delivered_ns: int | None = None  # when the last of them so far reached it
        self.on_change: Callable[[], None] = lambda: None

    @property
    def unsent(self) -> int:
        return sum(map(len, self.packets))

    def write(self, data: bytes, packets: Sequence[int] | None = None) -> None:
        """`packets` gives the sizes to cut it into, which repeat."""
        start = 0
        for size in packet_sizes(len(data), packets or [PACKET_BYTES]):
            self.packets.append(bytes(data[start : start + size]))
            start += size
        self.on_change()

    def take(self, data: bytes) -> int:
        self.on_change()  # it may be that the PC reads again
        return super().take(data)

    def unplug(self) -> None:
        if self.connected:
            self.packets.clear()
        super().unplug()


class UsbHost:
    """With no `USBDevice`, the console is there from power-on."""

    def __init__(self, clock: VirtualClock, console: SerialPort) -> None:
        self.console = console
        self.data = DataPort(clock)
        self.device: Device | None = None
        self.enumerating = False
        self.known = False  # the board's USB stack has run since power-on
        self.away_until_ns = 0
        self._clock = clock
        self._reset: Alarm | None = None

    def run_task(self) -> None:
        """stdin and stdout run the USB stack themselves, even inside a callback."""
        if self.device:
            self.device.run_task()

    def connect(self) -> None:
        self.disconnect()
        self.enumerating = True
        self._reset = self._clock.call_at(self._clock.now + _BUS_RESET_NS, self._reset_bus)

    def disconnect(self) -> None:
        if self._reset:
            self._reset.cancel()
        self.enumerating = False
        if self.known:
            self.away_until_ns = self._clock.now + _AWAY_NS
        elif self.console.connected:
            self.console.connected = False  # it was never really there
            return
        self.console.unplug()
        self.data.unplug()

    def configured(self, console: bool, data: bool) -> None:
        self.enumerating, self.known = False, True
        if console:
            self.console.plug()
        if data:
            self.data.plug()

    def after_boot_py(self) -> None:
        """MicroPython starts USB here, unless boot.py made a `USBDevice` and left it inactive."""
        if self.device is None:
            if not self.console.connected:
                self.connect()
            self.known = True
        elif not (self.device.is_active or self.known):
            self.disconnect()

    def forget_device(self) -> None:
        if self.device and self.device.is_active:
            self.disconnect()
        self.device = None

    def power_off(self) -> None:
        self.known, self.away_until_ns = False, 0

    def _reset_bus(self) -> None:
        if self.device:
            self.device.bus_reset()
        else:
            self.configured(console=True, data=False)
            self._clock.wake()
