"""USB serial at full speed. rp2040py enumerates the board; the data endpoints are served here."""

import struct
from collections.abc import Callable

from rp2040py.peripherals import usb
from rp2040py.rp2040 import RP2040
from rp2040py.usb.cdc import USBCDC

from backlightctl.sim.emulator.clock import EmulatorClock
from backlightctl.sim.emulator.port import Port

_FRAME_NS = 1_000_000
_BYTE_NS = 8e9 / 12e6
_OVERHEAD_BYTES = 13  # a bulk transaction's token, handshake and gaps: USB 2.0 §5.8.4
_EP1_BUFFER_CONTROL = 0x88
_HALF_WORD = struct.Struct("<H")


class Controller(usb.RPUSBController):
    """Adds start-of-frame interrupts, which cost nothing while they are masked."""

    def __init__(self, mcu: RP2040) -> None:
        super().__init__(mcu, "USB")
        self.on_buffer: Callable[[], None] = lambda: None
        self._frame_alarm = mcu.clock.create_alarm(self._start_frame)

    def dpram_updated(self, offset: int, value: int) -> None:
        if offset < _EP1_BUFFER_CONTROL:
            super().dpram_updated(offset, value)
        elif offset <= usb.EP15_OUT_BUFFER_CONTROL:
            self.on_buffer()

    def read_uint32(self, offset: int) -> int:
        if offset != usb.SOF_RD:
            return super().read_uint32(offset)
        self._int_raw &= ~usb.INTR_DEV_SOF
        self.check_interrupts()
        return int(self.rp2040.clock.nanos) // _FRAME_NS & 0x7FF

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset == usb.INTE:
            self._await_frame()

    def _await_frame(self) -> None:
        if self._int_enable & usb.INTR_DEV_SOF:
            self._frame_alarm.schedule(_FRAME_NS - self.rp2040.clock.nanos % _FRAME_NS)

    def _start_frame(self) -> None:
        self._int_raw |= usb.INTR_DEV_SOF
        self.check_interrupts()
        self._await_frame()


class UsbPort(Port):
    """A PC with the port open. A packet moves only when the other side has room for it."""

    def __init__(self, clock: EmulatorClock, controller: Controller) -> None:
        super().__init__(clock)
        self._controller = controller
        self._memory = controller.rp2040.usb_dpram
        self._cdc = USBCDC(controller)
        self._halves = {False: 0, True: 0}  # which of two buffers is next, by direction
        self._packet: tuple[bool, int] | None = None  # on the bus: whether it is OUT, its size
        self._last_was_out = False
        self._alarm = clock.native.create_alarm(self._finish)
        controller.on_buffer = self._start

    @property
    def connected(self) -> bool:
        return self._cdc.dtr

    def unplug(self) -> None:
        """The board has reset, and what was on its way to it is lost."""
        self._alarm.cancel()
        self._packet, self._halves = None, {False: 0, True: 0}
        self._outgoing.clear()
        self._line = b""

    def _endpoint(self, out: bool) -> int:
        return self._cdc._out_endpoint if out else self._cdc._in_endpoint

    def _control_at(self, out: bool, half: int) -> int:
        return usb.EP0_IN_BUFFER_CONTROL + 8 * self._endpoint(out) + 4 * out + 2 * half

    def _control(self, out: bool, half: int) -> int:
        return int(_HALF_WORD.unpack_from(self._memory, self._control_at(out, half))[0])

    def _start(self) -> None:
        if self._packet or self._endpoint(True) < 0:
            return
        for out in (not self._last_was_out, self._last_was_out):
            control = self._control(out, self._halves[out])
            if control & usb.USB_BUF_CTRL_AVAILABLE and (self._outgoing if out else self._reading):
                size = control & usb.USB_BUF_CTRL_LEN_MASK
                size = min(size, len(self._outgoing)) if out else size
                self._packet, self._last_was_out = (out, size), out
                self._alarm.schedule(round((size + _OVERHEAD_BYTES) * _BYTE_NS))
                return

    def _finish(self) -> None:
        assert self._packet is not None
        (out, size), self._packet = self._packet, None
        endpoint, half = self._endpoint(out), self._halves[out]
        settings = self._controller._read_endpoint_control_reg(endpoint, out)
        start = (settings & 0xFFC0) + usb.USB_BUF1_OFFSET * half
        control = self._control(out, half) & ~(usb.USB_BUF_CTRL_AVAILABLE | usb.USB_BUF_CTRL_FULL)
        if out:
            self._memory[start : start + size] = self._take(size)
            control = control & ~usb.USB_BUF_CTRL_LEN_MASK | size | usb.USB_BUF_CTRL_FULL
        else:
            self._receive(bytes(self._memory[start : start + size]))
        _HALF_WORD.pack_into(self._memory, self._control_at(out, half), control)
        second_follows = (
            not half
            and settings & usb.USB_CTRL_DOUBLE_BUF
            and self._control(out, 1) & usb.USB_BUF_CTRL_AVAILABLE
            and size == usb.USB_BUF1_OFFSET
        )
        self._halves[out] = 1 if second_follows else 0
        if not second_follows:
            self._controller._indicate_buffer_ready(endpoint, out)
        self._start()
