"""machine.Pin."""

from typing import Any, ClassVar

from backlightctl.sim.stubs.cpu import Handler, Irq
from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.hardware import Hardware, Stub
from backlightctl.sim.stubs.pads import PIO0, PIO1, PWM, SIO, SPI, UART, Pad

_KEEP = -1


class Pin(Stub):
    IN: ClassVar[int]
    OUT: ClassVar[int]
    OPEN_DRAIN: ClassVar[int]
    PULL_UP: ClassVar[int]
    PULL_DOWN: ClassVar[int]
    IRQ_RISING: ClassVar[int]
    IRQ_FALLING: ClassVar[int]

    def __init__(self, id: Any, /, *args: Any, **options: Any) -> None:
        self._pad: Pad = find_pad(self._hw, id)
        if args or options:
            self.init(*args, **options)

    def init(self, *args: Any, **options: Any) -> None:
        raise NotImplementedError

    def value(self, level: object = None, /) -> int | None:
        self._cpu.step()
        if level is None:
            return self._pad.level
        self._pad.write(1 if level else 0)
        return None

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def toggle(self) -> None:
        self.value(not self._pad.latch)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pin) and other._pad is self._pad

    def __hash__(self) -> int:
        return self._pad.number

    def __repr__(self) -> str:
        return f"Pin({self._pad.number})"

    def _set_mode(self, mode: int) -> None:
        self._pad.is_output = mode != self.IN
        self._pad.open_drain = mode == self.OPEN_DRAIN
        self._pad.select(SIO)

    def _set_pull(self, pull: int | None) -> None:
        self._pad.set_pull({self.PULL_UP: 1, self.PULL_DOWN: 0}.get(pull or 0))

    def _set_irq(self, handler: Handler | None, trigger: int, hard: bool) -> Irq | None:
        self._cpu.step()
        irq = None
        if handler is not None and trigger:
            flags = (trigger & self.IRQ_FALLING, trigger & self.IRQ_RISING)
            irq = _EdgeIrq(self, handler, hard, flags)
        self._hw.set_irq(("pin", self._pad.number), irq)
        return irq


class _EdgeIrq(Irq):
    def __init__(self, pin: Pin, handler: Handler, hard: bool, flags: tuple[int, int]) -> None:
        super().__init__(pin._cpu, pin, handler, hard)
        self._pad = pin._pad
        self._flag_by_level = flags
        self._pad.net.watch(self._edge)

    def close(self) -> None:
        super().close()
        self._pad.net.unwatch(self._edge)

    def _edge(self, _level: int) -> None:
        if self._pad.input_enabled and (flag := self._flag_by_level[self._pad.level]):
            self.fire(flag)


class Rp2Pin(Pin):
    IN, OUT, OPEN_DRAIN, ALT = 0, 1, 2, 3
    PULL_UP, PULL_DOWN = 1, 2
    IRQ_FALLING, IRQ_RISING = 4, 8
    ALT_SPI, ALT_UART, ALT_PWM, ALT_SIO, ALT_PIO0, ALT_PIO1 = SPI, UART, PWM, SIO, PIO0, PIO1

    high = Pin.on
    low = Pin.off

    def init(
        self,
        mode: int | None = None,
        pull: int | None = None,
        *,
        value: object = None,
        alt: int = SIO,
    ) -> None:
        self._cpu.step()
        if mode == self.OPEN_DRAIN:
            self._pad.latch = int(value is None or bool(value))
        elif mode == self.OUT and value is not None:
            self._pad.latch = int(bool(value))
        if mode in (self.IN, self.OUT, self.OPEN_DRAIN):
            self._set_mode(mode or 0)
        elif mode is not None:
            if not 0 <= alt <= 9:
                raise ValueError(f"invalid pin af: {alt}")
            self._pad.select(alt)
        self._set_pull(pull)

    def irq(
        self, handler: Handler | None = None, trigger: int = 12, hard: bool = False
    ) -> Irq | None:
        return self._set_irq(handler, trigger, hard)


class Esp32Pin(Pin):
    IN, OUT, OPEN_DRAIN = 1, 3, 7
    PULL_DOWN, PULL_UP = 1, 2
    IRQ_RISING, IRQ_FALLING = 1, 2
    DRIVE_0, DRIVE_1, DRIVE_2, DRIVE_3 = range(4)

    def init(
        self,
        mode: int | None = None,
        pull: int | None = _KEEP,
        *,
        value: object = None,
        drive: int | None = None,
        hold: bool | None = None,
    ) -> None:
        self._cpu.step()
        if self._pad.number in self._hw.mcu.vital:
            raise SimulatorError(f"setting up {self} cuts off the flash or the REPL")
        input_only = self._pad.number in self._hw.mcu.input_only
        if input_only and mode not in (None, self.IN):
            raise ValueError("pin can only be input")
        if drive is not None and 0 <= drive <= 3 and not input_only:  # any other is ignored
            self._pad.drive = drive
        if value is not None:
            self._pad.latch = int(bool(value))
        if mode is not None:
            self._set_mode(mode)
        else:
            self._pad.refresh()
        if pull != _KEEP and not input_only:  # those pins have no pull resistors
            self._set_pull(pull)

    def irq(self, handler: Handler | None = None, trigger: int = 3) -> Irq | None:
        return self._set_irq(handler, trigger, hard=False)


def find_pad(hardware: Hardware, pin: object) -> Pad:
    """The pad of a Pin or of a GPIO number."""
    if isinstance(pin, Pin):
        return pin._pad
    if not isinstance(pin, int) or pin not in hardware.pads:
        raise ValueError("invalid pin")
    return hardware.pads[pin]
