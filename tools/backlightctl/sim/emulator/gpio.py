"""The pins: function select, pads and pin interrupts, joined to the bench's nets (§2.19)."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial

from rp2040py.irq import IRQ
from rp2040py.rp2040 import RP2040

from backlightctl.sim.emulator.clock import CYCLE_NS, EmulatorClock
from backlightctl.sim.emulator.peripheral import Peripheral
from backlightctl.sim.wires import Net

PINS = 30
ALL_PINS = (1 << PINS) - 1
SPI, UART, PWM, SIO, PIO0, NO_FUNCTION = 1, 2, 4, 5, 6, 31
# PIO sees an edge two clocks late (§3.5.6.3). The half puts it before that tick's instruction.
_SYNCHRONISER_NS = 2 * CYCLE_NS - 0.5

_INTR, _INTE, _INTF, _INTS = 0xF0, 0x100, 0x110, 0x120
_OVERRIDES = 0x3_3300
_PULL_UP, _INPUT_ENABLE, _OUTPUT_DISABLE, _PAD_AT_RESET = 0x08, 0x40, 0x80, 0x56


def _override(level: int, field: int) -> int:
    return (level, level ^ 1, 0, 1)[field & 3]


@lru_cache(maxsize=1024)
def _spread(pins: int) -> int:
    """A bit for each pin becomes the lowest of four."""
    return int(f"{pins:b}", 16)


@lru_cache(maxsize=64)
def _gather(word: int) -> int:
    return sum((word >> 4 * pin & 1) << pin for pin in range(PINS))


class Gpio(Peripheral):
    """IO_BANK0. Sets of pins are bit masks; interrupt words have four bits for each pin."""

    def __init__(self, mcu: RP2040, clock: EmulatorClock, nets: Mapping[int, Net]) -> None:
        self.nets = [nets[pin] for pin in range(PINS)]
        self.inputs = 0
        self.pins_of = [0] * 32  # by function
        self.on_function_change: Callable[[], None] = lambda: None
        self.pads = Pads(self)
        self._mcu = mcu
        self._clock = clock
        self._control = [NO_FUNCTION] * PINS
        self._values = [0] * 32  # by function
        self._directions = [0] * 32
        self._driving = 0
        self._unusual = 0  # pins with an override, or with half of the pad switched off
        self._pulled_up = 0
        self._rests_at = [0] * PINS  # each net's pull without the pad's
        self._edges = [0, 0]  # the pins that have fallen, and risen, since that was cleared
        self._heeded = 0  # pins with an interrupt or a follower
        self._enabled = self._forced = 0
        self._followers: list[dict[bool, Net]] = [{} for _ in range(32)]  # by `synchronised`
        for pin, net in enumerate(self.nets):
            net.watch(self._sensor(pin))
            self._sense(pin, net.level)

    def reset(self) -> None:
        self._enabled = self._forced = 0
        for pin in range(PINS):
            self.write_uint32(8 * pin + 4, NO_FUNCTION)
        self._edges[:] = 0, 0
        self._interrupt()

    def drive(self, function: int, values: int, directions: int, pins: int = ALL_PINS) -> None:
        """What a peripheral puts out. It reaches those of `pins` that have its function."""
        changed = (self._values[function] ^ values) & pins
        turned = (self._directions[function] ^ directions) & pins
        self._values[function] ^= changed
        self._directions[function] ^= turned
        todo = (changed | turned) & self.pins_of[function]
        plain = self._driving & ~(turned | self._unusual)
        while todo:
            bit = todo & -todo
            todo ^= bit
            if bit & plain:
                self.nets[bit.bit_length() - 1].drive(1 if values & bit else 0)
            else:
                self.refresh(bit.bit_length() - 1)

    def driver(self, function: int, pin: int) -> Callable[[int], None]:
        """A quicker `drive` for one pin, to be called with each new level."""
        bit, values, pins_of, net = 1 << pin, self._values, self.pins_of, self.nets[pin]

        def drive(level: int) -> None:
            values[function] ^= bit
            if pins_of[function] & bit:
                if self._driving & bit and not self._unusual & bit:
                    net.drive(level)
                else:
                    self.refresh(pin)

        return drive

    def follower(self, pin: int, synchronised: bool) -> Net:
        """A net that follows the pin's input, as PIO sees it."""
        level = self.inputs >> pin & 1
        self._heeded |= 1 << pin
        return self._followers[pin].setdefault(synchronised, Net(f"input {pin}", level))

    def refresh(self, pin: int) -> None:
        """Work out one pin from scratch."""
        control, pad, net, bit = self._control[pin], self.pads.pads[pin], self.nets[pin], 1 << pin
        self._unusual &= ~bit
        if control & _OVERRIDES or pad & (_INPUT_ENABLE | _OUTPUT_DISABLE) != _INPUT_ENABLE:
            self._unusual |= bit
        if bool(pad & _PULL_UP) != bool(self._pulled_up & bit):
            # The pad's pulls are weak: a pull-up on the board wins over the pad's pull-down.
            self._pulled_up ^= bit
            if pad & _PULL_UP:
                self._rests_at[pin] = net.pull
            net.set_pull(1 if pad & _PULL_UP else self._rests_at[pin])
        level, enabled = self._output(pin)
        if enabled and not pad & _OUTPUT_DISABLE:
            self._driving |= bit
            net.drive(level)
        elif self._driving & bit:
            self._driving &= ~bit
            net.release()
        self._sense(pin, net.level)

    def _output(self, pin: int) -> tuple[int, int]:
        control = self._control[pin]
        return (
            _override(self._values[control & 31] >> pin & 1, control >> 8),
            _override(self._directions[control & 31] >> pin & 1, control >> 12),
        )

    def _sensor(self, pin: int) -> Callable[[int], None]:
        """`_sense`, with a short cut for the pins that nothing heeds: a frame's edges pass here."""
        bit, edges = 1 << pin, self._edges

        def sense(level: int) -> None:
            if (self._heeded | self._unusual) & bit:
                self._sense(pin, level)
            else:
                self.inputs = self.inputs | bit if level else self.inputs & ~bit
                edges[level] |= bit

        return sense

    def _sense(self, pin: int, level: int) -> None:
        inputs = self.inputs
        if self._unusual >> pin & 1:
            level = level if self.pads.pads[pin] & _INPUT_ENABLE else 0
            level = _override(level, self._control[pin] >> 16)
        if level == inputs >> pin & 1:
            return
        self.inputs = inputs ^ 1 << pin
        self._edges[level] |= 1 << pin
        if self._enabled >> 4 * pin & 15:
            self._interrupt()
        if followers := self._followers[pin]:
            for synchronised, net in followers.items():
                if synchronised:
                    self._clock.call_at(
                        self._clock.now + _SYNCHRONISER_NS, partial(net.drive, level)
                    )
                else:
                    net.drive(level)

    @property
    def _raised(self) -> int:
        """INTR: low, high, fallen and risen."""
        fallen, risen = self._edges
        low, high = _spread(self.inputs ^ ALL_PINS), _spread(self.inputs)
        return low | high << 1 | _spread(fallen) << 2 | _spread(risen) << 3

    def _interrupt(self) -> None:
        self._mcu.set_interrupt(IRQ.IO_BANK0, bool(self._raised & self._enabled | self._forced))

    def read_uint32(self, offset: int) -> int:
        if offset < _INTR:
            pin = offset >> 3
            if offset & 4:
                return self._control[pin]
            level, enabled = self._output(pin)
            seen = self.inputs >> pin & 1
            return level << 9 | enabled << 13 | self.nets[pin].level << 17 | seen << 19
        register = offset & ~15
        if register == _INTR:
            word = self._raised
        elif register == _INTS:
            word = self._raised & self._enabled | self._forced
        else:
            word = {_INTE: self._enabled, _INTF: self._forced}.get(register, 0)
        return word >> 8 * (offset & 15) & 0xFFFF_FFFF

    def write_uint32(self, offset: int, value: int) -> None:
        if offset < _INTR:
            if offset & 4:
                pin = offset >> 3
                self.pins_of[self._control[pin] & 31] &= ~(1 << pin)
                self.pins_of[value & 31] |= 1 << pin
                self._control[pin] = value
                self.refresh(pin)
                self.on_function_change()
            return
        register, shift = offset & ~15, 8 * (offset & 15)
        others = ~(0xFFFF_FFFF << shift)
        if register == _INTR:
            for level in (0, 1):
                self._edges[level] &= ~_gather(self.raw_write_value << shift >> 2 + level)
        elif register == _INTE:
            self._enabled = self._enabled & others | value << shift
            self._heeded |= sum(1 << pin for pin in range(PINS) if self._enabled >> 4 * pin & 15)
        elif register == _INTF:
            self._forced = self._forced & others | value << shift
        self._interrupt()


class Pads(Peripheral):
    """PADS_BANK0."""

    def __init__(self, gpio: Gpio) -> None:
        self.pads = [_PAD_AT_RESET] * PINS
        self._gpio = gpio

    def reset(self) -> None:
        for pin in range(PINS):
            self.write_uint32(4 + 4 * pin, _PAD_AT_RESET)

    def read_uint32(self, offset: int) -> int:
        pin = offset // 4 - 1
        return self.pads[pin] if 0 <= pin < PINS else 0

    def write_uint32(self, offset: int, value: int) -> None:
        pin = offset // 4 - 1
        if 0 <= pin < PINS:
            self.pads[pin] = value & 0xFF
            self._gpio.refresh(pin)
