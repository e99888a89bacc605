"""An RP2's second USB serial port, for frames alone: see docs/streaming.md. RP2 only.

MicroPython calls the USB callbacks from inside any poll of stdin, and cannot be entered again
from there. So they are native, which lets no other callback in, and they only move bytes. A
scheduled callback does the rest, and the PC is held back until that has ended.

A transfer ends only at a short packet or a full buffer, so none asks for a packet that may
never come.
"""

import select
import sys
from time import ticks_diff, ticks_ms, ticks_us

import micropython
from machine import Timer, USBDevice
from micropython import const, schedule, stack_use

from backlight import hooks, loader
from backlight.run.scheduler import press_ctrl_c
from backlight.run.vsync import DUE
from backlight.stream import Receiver, Screen
from backlight.stream.frames import skip, within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PACKET = const(64)
_PACKETS = const(37)  # hold the longest frame
_PAUSE_MS = const(100)
_HOLD_US = const(850)  # a frame's own building, and the longest that a tick delays one
# Of the 8 kB stack, the most in use on top of which a whole frame still fits, and any packet
_FRAME_STACK_BYTES = const(5000)
_PACKET_STACK_BYTES = const(3600)

_SETUP = const(1)  # the stage of a control transfer
_SET_LINE_CODING = const(0x20)
_GET_LINE_CODING = const(0x21)


def _descriptors(first: int, notify: int, data: int) -> bytes:
    """A CDC ACM function (USB CDC 1.2 §5), with its first interface and its two endpoints."""
    parts = (
        (11, first, 2, 2, 2, 0, 0),  # the association of two interfaces
        (4, first, 0, 1, 2, 2, 0, 0),  # the one for control
        (0x24, 0, 0x20, 1),  # header
        (0x24, 1, 0, first + 1),  # call management
        (0x24, 2, 6),  # it takes the line requests
        (0x24, 6, first, first + 1),  # union
        (5, 0x80 | notify, 3, 8, 0, 255),
        (4, first + 1, 0, 2, 10, 0, 0, 0),  # the one for data
        (5, data, 2, _PACKET, 0, 0),
        (5, 0x80 | data, 2, _PACKET, 0, 0),
    )
    return b"".join([bytes((len(part) + 1,) + part) for part in parts])


class DataPort:
    def __init__(self) -> None:
        self._device: Any = None
        self._buffer = bytearray(_PACKET * _PACKETS)
        view = memoryview(self._buffer)
        self._views = [view[: _PACKET * count] for count in range(1, _PACKETS + 1)]
        self._rests: dict[int, memoryview] = {}  # after a frame's first packet, by its second byte
        self._coding = bytearray(b"\x00\xc2\x01\x00\x00\x00\x08")  # 115200 8N1; it has no effect
        self._controller: Any = self  # whose levels the receiver writes: nobody's yet
        self._count = 0  # bytes in the buffer
        self._between = True  # two packets of the stream
        self._ready = False  # the buffer waits to be read, and no transfer is under way
        self._sending: bytes | None = None
        self._heard_ms: Any = None
        self._greeted_ms: Any = None
        self._shown_us = ticks_us()
        self._held: Any = Timer(-1)
        self._callback = self._serve
        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)

    def open(self) -> None:
        """Add the port. If the PC has seen the board without it, that leaves the bus first."""
        if self._device is not None:
            return
        self._device = USBDevice()
        device: Any = self._device
        builtin = device.builtin_driver = device.BUILTIN_DEFAULT
        self._endpoint: int = builtin.ep_max + 1
        config = bytearray(builtin.desc_cfg)
        config += _descriptors(builtin.itf_max, builtin.ep_max, self._endpoint)
        config[2:5] = bytes((len(config) & 255, len(config) >> 8, builtin.itf_max + 2))
        self._sending = b""  # which keeps anything from being sent, until the PC has the port
        callbacks = self._on_open, self._on_reset, self._on_control, self._on_transfer
        device.config(builtin.desc_dev, config, None, *callbacks)
        device.active(True)
        self._timer = Timer(-1, period=_PAUSE_MS, callback=self._callback, hard=False)

    def poll(self) -> None:
        """From a long callback: take a frame that has come meanwhile."""
        self._poll.ipoll(0)  # which runs MicroPython's USB task
        if self._ready:
            self._serve(None)

    @micropython.native
    def _on_reset(self) -> None:
        self._ready, self._sending = False, b""

    @micropython.native
    def _on_open(self, _descriptor: Any) -> None:
        self._ready, self._sending, self._count = False, None, 0
        self._device.submit_xfer(self._endpoint, self._views[0])

    @micropython.native
    def _on_control(self, stage: int, request: Any) -> Any:
        if stage == _SETUP and _SET_LINE_CODING <= request[1] <= _GET_LINE_CODING:
            return self._coding
        return True

    @micropython.native
    def _on_transfer(self, endpoint: int, _result: int, count: int) -> None:
        if endpoint & 0x80:
            self._sending = None
            return
        self._count += count
        if self._count == count == _PACKET and self._between and self._buffer[0] == 2:
            rest = self._rests.get(self._buffer[1])
            if rest:  # so that the frame is whole, and in one place
                self._between = False
                self._device.submit_xfer(endpoint, rest)
                return
        self._ready = True
        try:
            schedule(self._callback, None)
        except RuntimeError:  # the queue is full, so the timer will see to it
            pass

    @micropython.native  # bytecode could swallow a Ctrl-C
    def _serve(self, timer: Any) -> None:
        """A timer's callback, and with None a transfer's. Input waits for a board to be open."""
        try:
            if stack_use() > _FRAME_STACK_BYTES:
                return
            if self._controller is not hooks.controller:
                if hooks.controller is None or loader.busy or stack_use() > _PACKET_STACK_BYTES:
                    return
                self._attach()
            if self._ready:
                self._read(self._receiver, self._screen)
            elif self._screen.fresh is self._receiver.frames:
                self._show()
            elif timer is not None and stack_use() <= _PACKET_STACK_BYTES:
                self._rest(self._receiver)
        except KeyboardInterrupt:
            hooks.interrupted = True
            press_ctrl_c()

    def _attach(self) -> None:
        receiver = Receiver(self._write, False)
        receiver.add_ambient()
        self._rests = {
            bits: self._views[(size - 1) // _PACKET][_PACKET:]
            for bits, size in receiver.frames.sizes.items()
            if size > _PACKET
        }
        self._receiver, self._screen = receiver, receiver.screen
        self._controller = receiver.screen.controller

    def _read(self, receiver: Receiver, screen: Screen) -> None:
        """After an exception the bytes are lost, and the timer asks for the next."""
        count, self._count = self._count, 0
        if receiver.wanted or not receiver.frames.take(self._buffer, count):
            if stack_use() > _PACKET_STACK_BYTES:
                self._count = count
                return
            self._sort(receiver, count)
        if screen.fresh is receiver.frames:
            if us := self._wait_us():
                self._hold(us)
            else:
                self._show()
        self._listen(receiver.wanted)

    def _wait_us(self) -> int:
        """A frame that a tick has made miss its burst would be replaced by the next, just before
        the following one. So that next waits for it, if it is not long."""
        vsync, now = self._controller.supervisor.port.vsync, ticks_us()
        us: int = ticks_diff(vsync.state[DUE], now) % vsync.period_us  # until the next burst
        if us < _HOLD_US and 0 <= ticks_diff(now, self._shown_us) < vsync.period_us - us + 40:
            return us
        return 0

    @micropython.native  # as bytecode, its call frame would be big enough to go on the heap
    def _hold(self, us: int) -> None:
        self._held.init(
            mode=Timer.ONE_SHOT, period=us, tick_hz=1_000_000, callback=self._callback, hard=False
        )

    def _show(self) -> None:
        self._screen.show()
        self._shown_us = ticks_us()

    @micropython.native  # no Ctrl-C can come between the transfer and the note of it
    def _listen(self, wanted: int) -> None:
        self._between, self._ready = not wanted, False
        view = self._views[min((wanted - 1) // _PACKET, _PACKETS - 1) if wanted else 0]
        self._device.submit_xfer(self._endpoint, view)

    def _sort(self, receiver: Receiver, count: int) -> None:
        self._heard_ms = ticks_ms()
        at = 0
        while at < count:
            at = self._feed(receiver, at, count)

    def _feed(self, receiver: Receiver, at: int, end: int) -> int:
        if receiver.wanted:
            return receiver.feed(self._buffer, at, end)
        at = skip(self._buffer, at, end, True)
        return max(at + 1, receiver.feed(self._buffer, at, end)) if at < end else at

    def _rest(self, receiver: Receiver) -> None:
        if not within(_PAUSE_MS, self._heard_ms):
            receiver.cancel()
        if not (within(1000, self._greeted_ms) or within(1000, self._heard_ms)):
            self._greeted_ms = ticks_ms()
            if self._controller.config["stream.ambient"] == "greet":
                self._write(b"Ada\n")

    def _write(self, data: bytes) -> None:
        """Dropped if the PC has not read what was written before."""
        if self._sending is None:
            self._sending = data
            self._device.submit_xfer(0x80 | self._endpoint, data)
