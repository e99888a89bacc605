"""USB at full speed: the board's controller, and a PC that opens its serial ports."""

import struct
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress

from rp2040py.peripherals import usb
from rp2040py.rp2040 import RP2040

from backlightctl.sim import usb as protocol
from backlightctl.sim.emulator.clock import EmulatorClock
from backlightctl.sim.emulator.peripheral import EmulatorError
from backlightctl.sim.emulator.port import Port
from backlightctl.sim.usb import PACKET_BYTES, Request, request

_FRAME_NS = 1_000_000
_BYTE_NS = 8e9 / 12e6
_OVERHEAD_BYTES = 13  # a bulk transaction's token, handshake and gaps: USB 2.0 §5.8.4
_EP1_BUFFER_CONTROL = 0x88
_STALL = 1 << 11  # in a buffer's control word
_HALF_WORD = struct.Struct("<H")


class Controller(usb.RPUSBController):
    """Adds start-of-frame interrupts, which cost nothing while they are masked."""

    def __init__(self, mcu: RP2040) -> None:
        super().__init__(mcu, "USB")
        self.on_buffer: Callable[[], None] = lambda: None
        self.on_stall: Callable[[], None] = lambda: None  # of endpoint 0
        self.on_pull_up: Callable[[bool], None] = lambda on: None
        self._frame_alarm = mcu.clock.create_alarm(self._start_frame)

    def dpram_updated(self, offset: int, value: int) -> None:
        if offset < _EP1_BUFFER_CONTROL:
            super().dpram_updated(offset, value)
            if offset == usb.EP0_IN_BUFFER_CONTROL and value & _STALL:
                self.on_stall()
        elif offset <= usb.EP15_OUT_BUFFER_CONTROL:
            self.on_buffer()

    def read_uint32(self, offset: int) -> int:
        if offset != usb.SOF_RD:
            return super().read_uint32(offset)
        self._int_raw &= ~usb.INTR_DEV_SOF
        self.check_interrupts()
        return int(self.rp2040.clock.nanos) // _FRAME_NS & 0x7FF

    def write_uint32(self, offset: int, value: int) -> None:
        changed = self._sie_ctrl ^ value
        super().write_uint32(offset, value)
        if offset == usb.INTE:
            self._await_frame()
        elif offset == usb.SIE_CTRL and changed & usb.SIE_CTRL_PULLUP_EN:
            self.on_pull_up(bool(value & usb.SIE_CTRL_PULLUP_EN))

    def _await_frame(self) -> None:
        if self._int_enable & usb.INTR_DEV_SOF:
            self._frame_alarm.schedule(_FRAME_NS - self.rp2040.clock.nanos % _FRAME_NS)

    def _start_frame(self) -> None:
        self._int_raw |= usb.INTR_DEV_SOF
        self.check_interrupts()
        self._await_frame()


class UsbPort(Port):
    """A port that a program holds open, and opens again whenever the board comes back."""

    def __init__(self, clock: EmulatorClock, start: Callable[[], None], joins: bool) -> None:
        super().__init__(clock)
        self.connected = False
        self.drops = 0  # how often the board has left the bus with this port open
        self._start_bus = start
        self._joins = joins  # writes share packets
        self._sizes: deque[int] = deque()

    def write(self, data: bytes, packets: Sequence[int] | None = None) -> None:
        """`packets` gives the sizes to cut it into, which repeat."""
        if packets is not None or not self._joins:
            uncut = self.unsent - sum(self._sizes) if self._joins else 0
            self._sizes += protocol.packet_sizes(uncut, [PACKET_BYTES])
            self._sizes += protocol.packet_sizes(len(data), packets or [PACKET_BYTES])
        super().write(data)

    def next_size(self) -> int | None:
        return self._sizes[0] if self._sizes else min(self.unsent, PACKET_BYTES) or None

    def unplug(self) -> None:
        """What was on its way to the board is lost."""
        if self.connected:
            self.drops += 1
            self._outgoing.clear()
            self._sizes.clear()
        self.connected, self._line = False, b""

    def _take(self, count: int) -> bytes:
        if self._sizes:
            self._sizes.popleft()
        return super()._take(count)

    def _start(self) -> None:
        self._start_bus()


class _Pipe:
    """One direction of a port."""

    def __init__(self, port: UsbPort, address: int) -> None:
        self.port = port
        self.endpoint, self.out = address & 15, not address & protocol.IN
        self.half = 0  # which of two buffers is next

    def control_at(self, half: int) -> int:
        return usb.EP0_IN_BUFFER_CONTROL + 8 * self.endpoint + 4 * self.out + 2 * half


class UsbHost:
    """The ports take turns on the bus. A packet moves only when the other side has room for it."""

    def __init__(self, clock: EmulatorClock, controller: Controller) -> None:
        self.console = UsbPort(clock, self._start, joins=True)
        self.data = UsbPort(clock, self._start, joins=False)
        self._controller = controller
        self._memory = controller.rp2040.usb_dpram
        self._pipes: deque[_Pipe] = deque()  # the next to be tried is the first
        self._packet: tuple[_Pipe, int] | None = None  # on the bus, and its size
        self._alarm = clock.native.create_alarm(self._finish)
        self._script = self._enumerate()
        self._request: Request | None = None  # under way on endpoint 0
        self._reply = b""
        controller.on_buffer = self._start
        controller.on_stall = self._stalled
        controller.on_pull_up = lambda on: controller.reset_device() if on else self.unplug()
        controller.on_reset = self.unplug
        controller.on_reset_received = self._begin
        controller.on_endpoint_write = self._control_in
        controller.on_endpoint_read = self._control_out

    def unplug(self) -> None:
        self._alarm.cancel()
        self._controller.reset_alarm.cancel()
        self._packet = self._request = None
        self._pipes.clear()
        self.console.unplug()
        self.data.unplug()

    def _enumerate(self) -> Generator[Request, bytes, None]:
        yield request("SET_ADDRESS", 0, 5, 1)
        head = yield request("GET_DESCRIPTOR", protocol.IN, 6, 0x200, data=9)
        length = int.from_bytes(head[2:4], "little")
        whole = yield request("GET_DESCRIPTOR", protocol.IN, 6, 0x200, data=length)
        yield request("SET_CONFIGURATION", 0, 9, 1)
        ports = (self.console, self.data)
        found = list(zip(ports, protocol.serial_functions(whole), strict=False))
        requests = [each for _, function in found[1:] for each in protocol.opening(function)]
        requests += [protocol.raise_dtr(function) for _, function in found[:1]]
        while requests:
            yield requests.pop(0)
        for port, function in found:
            port.connected = True
            self._pipes += (_Pipe(port, function.out_address), _Pipe(port, function.in_address))
        self._start()

    def _begin(self) -> None:
        self._script = self._enumerate()
        self._ask(next(self._script))

    def _ask(self, asked: Request) -> None:
        self._request, self._reply = asked, b""
        self._controller.send_setup_packet(asked.setup)

    def _control_in(self, _endpoint: int, packet: bytes | bytearray) -> None:
        if self._request is None:
            return
        self._reply += packet
        wanted = int.from_bytes(self._request.setup[6:], "little")
        if len(packet) < PACKET_BYTES or len(self._reply) >= wanted:
            self._request = None
            with suppress(StopIteration):
                self._ask(self._script.send(self._reply))

    def _control_out(self, endpoint: int, size: int) -> None:
        if self._request and self._request.data and size:
            self._controller.endpoint_read_done(endpoint, self._request.data)

    def _stalled(self) -> None:
        if self._request:
            raise EmulatorError(f"the board refused the USB request {self._request.name}")

    def _control(self, pipe: _Pipe, half: int) -> int:
        return int(_HALF_WORD.unpack_from(self._memory, pipe.control_at(half))[0])

    def _start(self) -> None:
        if self._packet:
            return
        for place, pipe in enumerate(self._pipes):
            control = self._control(pipe, pipe.half)
            if not control & usb.USB_BUF_CTRL_AVAILABLE:
                continue
            room = control & usb.USB_BUF_CTRL_LEN_MASK
            size = pipe.port.next_size() if pipe.out else room if pipe.port.reading else None
            if size is not None:
                if size > room:
                    raise EmulatorError(protocol.overrun(size, room))
                self._packet = pipe, size
                self._pipes.rotate(-1 - place)
                self._alarm.schedule(round((size + _OVERHEAD_BYTES) * _BYTE_NS))
                return

    def _finish(self) -> None:
        assert self._packet is not None
        (pipe, size), self._packet = self._packet, None
        if self._control(pipe, pipe.half) & usb.USB_BUF_CTRL_AVAILABLE:  # not stalled meanwhile
            self._move(pipe, size)
        self._start()

    def _move(self, pipe: _Pipe, size: int) -> None:
        half = pipe.half
        settings = self._controller._read_endpoint_control_reg(pipe.endpoint, pipe.out)
        start = (settings & 0xFFC0) + usb.USB_BUF1_OFFSET * half
        control = self._control(pipe, half) & ~(usb.USB_BUF_CTRL_AVAILABLE | usb.USB_BUF_CTRL_FULL)
        if pipe.out:
            self._memory[start : start + size] = pipe.port._take(size)
            control = control & ~usb.USB_BUF_CTRL_LEN_MASK | size | usb.USB_BUF_CTRL_FULL
        else:
            pipe.port._receive(bytes(self._memory[start : start + size]))
        _HALF_WORD.pack_into(self._memory, pipe.control_at(half), control)
        second_follows = (
            not half
            and settings & usb.USB_CTRL_DOUBLE_BUF
            and self._control(pipe, 1) & usb.USB_BUF_CTRL_AVAILABLE
            and size == usb.USB_BUF1_OFFSET
        )
        pipe.half = 1 if second_follows else 0
        if not second_follows:
            self._controller._indicate_buffer_ready(pipe.endpoint, pipe.out)
