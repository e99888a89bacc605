"""machine.USBDevice, as an RP2 has it in MicroPython 1.28."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from backlightctl.sim import usb
from backlightctl.sim.stubs.errors import SimulatorError, os_error
from backlightctl.sim.stubs.hardware import Stub
from backlightctl.sim.stubs.usb_host import PACKET_NS
from backlightctl.sim.usb import IN, PACKET_BYTES

_SETUP, _DATA, _ACK = 1, 2, 3  # the stages of a control transfer

Callback = Callable[..., Any] | None


class _NoDriver:
    itf_max, ep_max, str_max = 0, 0, 1
    desc_dev = bytes.fromhex("12010002ef0201408a2e0500000101020301")
    desc_cfg = b""


class _Console(_NoDriver):
    itf_max, ep_max, str_max = 2, 3, 5
    desc_cfg = bytes.fromhex(
        "09024b00020100807d 080b000202020000 090400000102020004 0524002001 0524010001 04240206"
        "0524060001 07058103080001 09040100020a000000 07050202400000 07058202400000"
    )


class UsbDevice(Stub):
    """There is one at most. Its callbacks run from a task that the scheduler calls."""

    BUILTIN_NONE = _NoDriver
    BUILTIN_DEFAULT = BUILTIN_CDC = _Console

    def __new__(cls) -> Any:
        if cls._hw.usb.device is None:
            cls._hw.usb.device = made = super().__new__(cls)
            made._set_up()
        return cls._hw.usb.device

    def _set_up(self) -> None:
        self.is_active = self._changed = self._in_task = self._moving = False
        self._host = self._hw.usb
        self._driver: Any = _NoDriver
        self._configuration: Any = None
        self._callbacks: dict[str, Callback] = {}
        self._events: deque[Callable[[], None]] = deque()
        self._errors: list[BaseException] = []
        self._function: usb.Function | None = None  # the data port
        self._close_endpoints()
        self._host.data.on_change = self._start

    @property
    def builtin_driver(self) -> Any:
        return self._driver

    @builtin_driver.setter
    def builtin_driver(self, driver: Any) -> None:
        if self.is_active:
            raise os_error("EINVAL")
        self._driver = driver

    def config(
        self,
        desc_dev: Any,
        desc_cfg: Any,
        desc_strs: Any,
        open_itf_cb: Callback = None,
        reset_cb: Callback = None,
        control_xfer_cb: Callback = None,
        xfer_cb: Callback = None,
    ) -> None:
        for name, value in (("desc_dev", desc_dev), ("desc_cfg", desc_cfg)):
            if not isinstance(value, bytes | bytearray | memoryview):
                raise ValueError(name)
        if desc_strs is not None and not hasattr(desc_strs, "__getitem__"):
            raise ValueError("desc_strs")
        self._configuration = desc_cfg
        self._callbacks = dict(
            open=open_itf_cb, reset=reset_cb, control=control_xfer_cb, xfer=xfer_cb
        )

    def active(self, value: object = None, /) -> bool:
        was = self.is_active
        if value is not None and bool(value) != was:
            if value and self._driver is _NoDriver and self._configuration is None:
                raise os_error("EINVAL")
            self.is_active, self._changed = bool(value), True
            self._cpu.schedule_node(self._task)
        self._cpu.step()
        return was

    def submit_xfer(self, address: int, buffer: Any, /) -> bool:
        self._cpu.step()
        self._require_active()
        view = memoryview(buffer).cast("B")
        if view.readonly and not address & IN:
            raise TypeError("object with buffer protocol required")
        if not 0 < address & ~IN < 16:
            raise ValueError("ep")
        if address in self._claimed or address in self._stalled:
            raise os_error("EBUSY")
        if address not in self._open:
            raise SimulatorError(f"a transfer on endpoint {address:#x}, which is not open")
        self._claimed.add(address)
        self._transfers[address] = view, 0
        self._start()
        return True

    def stall(self, address: int, value: object = None, /) -> bool:
        self._require_active()
        was = address in self._stalled
        if value is not None:
            (self._stalled.add if value else self._stalled.discard)(address)
            if bool(value) != was:
                self._claimed.discard(address)
                self._transfers.pop(address, None)
        return was

    def remote_wakeup(self) -> bool:
        return False  # the bus is never suspended

    def bus_reset(self) -> None:
        self._post(self._enumerate)

    def run_task(self) -> None:
        if self._in_task:
            raise OSError("TinyUSB callback can't recurse")
        self._task(None)

    def _require_active(self) -> None:
        if self._changed or not self.is_active:
            raise os_error("EINVAL")

    def _close_endpoints(self) -> None:
        self._open: set[int] = set()
        self._stalled: set[int] = set()
        self._claimed: set[int] = set()  # from `submit_xfer` to its callback
        self._transfers: dict[int, tuple[memoryview, int]] = {}  # and how many bytes have moved

    def _post(self, event: Callable[[], None]) -> None:
        self._events.append(event)
        self._cpu.schedule_node(self._task)

    def _task(self, _argument: None) -> None:
        if self._in_task:
            return
        self._in_task = True
        try:
            while self._events:
                self._events.popleft()()
            if self._changed:
                self._transfers.clear()
                self._host.disconnect()
                self._host.enumerating = self.is_active
                self._cpu.wait(self._host.away_until_ns)
                if self.is_active:
                    self._host.connect()
                self._changed = False
        finally:
            self._in_task = False
        while self._errors:
            self._cpu.report(self._errors.pop(0))

    def _call(self, name: str, *args: object) -> Any:
        try:
            callback = self._callbacks.get(name)
            return callback(*args) if callback else None
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            self._errors.append(error)
            return None

    def _enumerate(self) -> None:
        self._close_endpoints()
        self._call("reset")
        configuration = bytes(self._configuration or _Console.desc_cfg)
        for group in _interface_groups(configuration):
            if group[0][2] >= self._driver.itf_max:
                self._open |= {each[2] for each in group if each[1] == usb.ENDPOINT}
                self._call("open", memoryview(b"".join(group)))
        functions = usb.serial_functions(configuration)
        own = [each for each in functions if each.interface >= self._driver.itf_max]
        self._function = own[0] if own else None
        for request in usb.opening(own[0]) if own else ():
            if not self._control(request):
                raise SimulatorError(f"the board refused the USB request {request.name}")
        self._host.configured(console=len(functions) > len(own), data=bool(own))

    def _control(self, request: usb.Request) -> bool:
        setup = memoryview(request.setup)
        answer = self._call("control", _SETUP, setup)
        if request.setup[6]:
            if not isinstance(answer, bytes | bytearray | memoryview):
                return False
            if request.data:
                if memoryview(answer).readonly:
                    return False
                memoryview(answer)[: len(request.data)] = request.data[: len(answer)]
            answer = self._call("control", _DATA, setup)
        if answer:
            self._call("control", _ACK, setup)
        return bool(answer)

    def _start(self) -> None:
        if not self._moving and self._next_address():
            self._moving = True
            self._hw.clock.call_at(self._hw.clock.now + PACKET_NS, self._move)

    def _next_address(self) -> int | None:
        port, function = self._host.data, self._function
        if function and port.connected and self._host.device is self:
            if function.in_address in self._transfers and port.reading:
                return function.in_address
            if function.out_address in self._transfers and port.packets:
                return function.out_address
        return None

    def _move(self) -> None:
        """One packet. A transfer ends at a short one, or with its buffer."""
        port = self._host.data
        if address := self._next_address():
            view, done = self._transfers.pop(address)
            if address & IN:
                size = port.take(bytes(view[done : done + PACKET_BYTES]))
            else:
                size = len(port.packets[0])
                if size > len(view) - done:
                    raise SimulatorError(usb.overrun(size, len(view) - done))
                view[done : done + size] = port.packets.popleft()
                port.delivered_ns = self._hw.clock.now
            if size < PACKET_BYTES or done + size == len(view):
                self._post(partial(self._finish, address, done + size))
            else:
                self._transfers[address] = view, done + size
        self._moving = False
        self._start()

    def _finish(self, address: int, count: int) -> None:
        self._claimed.discard(address)
        self._call("xfer", address, 0, count)


def _interface_groups(configuration: bytes) -> list[list[bytes]]:
    """Each interface's descriptors, or those of all that an association joins."""
    groups: list[list[bytes]] = []
    joined = left = 0
    for each in usb.descriptors(configuration):
        if each[1] == usb.ASSOCIATION:
            joined = each[3]
            continue
        if each[1] == usb.INTERFACE:
            if not left:
                groups.append([])
                left, joined = joined or 1, 0
            left -= 1
        if groups:
            groups[-1].append(each)
    return groups
