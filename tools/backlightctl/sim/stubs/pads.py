"""The MCU's pins: which peripheral each one listens to, and what that puts on its net."""

from collections.abc import Callable

from backlightctl.sim.stubs.limits import Mcu
from backlightctl.sim.wires import Net, unconnected

# RP2040 datasheet §2.19.2. The ESP32's GPIO matrix is given the same numbers.
SPI, UART, PWM, SIO, PIO0, PIO1, NO_FUNCTION = 1, 2, 4, 5, 6, 7, 31

# A signal is a level, a fast clock as (hz, duty), or None when it is not driven.
Signal = int | tuple[float, float] | None


def _override(level: int, mode: int) -> int:
    """The OUTOVER, OEOVER and INOVER fields of GPIOn_CTRL."""
    return (level, level ^ 1, 0, 1)[mode]


class Pad:
    def __init__(self, number: int, net: Net, mcu: Mcu) -> None:
        self.number = number
        self.net = net
        self.function = NO_FUNCTION
        self.out_override = self.enable_override = self.in_override = 0
        self.latch = 0  # what software last wrote
        self.is_output = False
        self.open_drain = False
        self.drive = 1 if mcu.is_rp2 else 2  # strength, 0 to 3: RP2's DRIVE, or `Pin.DRIVE_n`
        self.fast_slew = False
        self.schmitt = True
        self.sources: dict[int, Callable[[int], Signal]] = {SIO: self._software_signal}
        self.on_route: Callable[[Pad], None] = lambda pad: None
        # An RP2350 reads 0 from a pin that was never set up. So does an ESP32 from many of
        # its pins, and here from all of them.
        self.input_enabled = mcu.name == "rp2040"
        self._always_listens = mcu.is_rp2
        self._board_pull = net.pull
        self.pull: int | None = None
        self._driving = False
        self._oscillating = False

    @property
    def level(self) -> int:
        """What the MCU reads."""
        level = self.net.level & self.input_enabled
        return _override(level, self.in_override) if self.in_override else level

    @property
    def input(self) -> "Net | Pad":
        """The quickest thing to read `level` from, until the next `select`."""
        return self.net if self.input_enabled and not self.in_override else self

    def watch(self, watcher: Callable[[int], None]) -> None:
        self.net.watch(watcher)

    def unwatch(self, watcher: Callable[[int], None]) -> None:
        self.net.unwatch(watcher)

    def select(self, function: int, out: int = 0, enable: int = 0, in_: int = 0) -> None:
        """Hand the pin to a peripheral, with the overrides of output, enable and input."""
        self.function = function
        self.input_enabled |= self._always_listens or function != PWM
        self.out_override, self.enable_override, self.in_override = out, enable, in_
        self.refresh()
        self.on_route(self)

    def write(self, level: int) -> None:
        self.latch = level
        if self.function == SIO:
            if self._driving and not (self.open_drain or self.out_override or self.enable_override):
                self.net.drive(level)
            else:
                self.refresh()

    def set_pull(self, pull: int | None) -> None:
        if pull != self.pull:
            self.pull = pull
            self.net.set_pull(self._board_pull if pull is None else pull)

    def driver(self, function: int) -> Callable[[int], None]:
        """The shortest way for a driving peripheral to make edges, until the next `select`."""
        if function != self.function or not self._driving or self.out_override > 1:
            return unconnected
        if self.out_override:
            return lambda level: self.net.drive(level ^ 1)
        return self.net.drive

    def refresh(self) -> None:
        """Bring the net up to date with the selected peripheral."""
        source = self.sources.get(self.function)
        signal = source(self.number) if source else None
        if not _override(signal is not None, self.enable_override):
            signal = None
        elif isinstance(signal, tuple) and self.out_override < 2:
            hz, duty = signal
            self._driving = self._oscillating = True
            self.net.oscillate(hz, 1 - duty if self.out_override else duty)
            return
        else:
            signal = _override(signal if isinstance(signal, int) else 0, self.out_override)

        if self._oscillating:
            self._oscillating = False
            self.net.oscillate(0, float(signal or 0))
        if signal is not None:
            self._driving = True
            self.net.drive(signal)
        elif self._driving:  # a pin that never drove must not let go for the chip that does
            self._driving = False
            self.net.release()

    def _software_signal(self, _number: int) -> Signal:
        if not self.is_output or (self.open_drain and self.latch):
            return None
        return self.latch
