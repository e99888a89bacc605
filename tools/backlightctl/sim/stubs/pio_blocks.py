"""rp2040py's PIO and DMA blocks, fitted to run without the rest of its RP2040."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rp2040py.peripherals.dma import RPDMA, TREQ
from rp2040py.peripherals.pio import RPPIO

from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.memory import Bus
from backlightctl.sim.stubs.pads import PIO0, Pad, Signal
from backlightctl.sim.stubs.pio_loops import Loops

_MOST_TRANSFERS = 200_000  # in one instant; more is taken for an unpaced endless chain


class Host:
    """What the blocks ask of their chip. `disturb` is told when a step affects anything else."""

    simulator = True  # or else a PIO block starts an asyncio task to run itself

    def __init__(self, pads: list[Pad], bus: Bus, disturb: Callable[[], None]) -> None:
        self.gpio = pads
        self.disturb = disturb
        self.clock = self.logger = self
        self.read_uint32, self.write_uint32 = bus.read, bus.write
        self.read_uint16, self.write_uint16 = partial(bus.read, size=2), partial(bus.write, size=2)
        self.read_uint8, self.write_uint8 = partial(bus.read, size=1), partial(bus.write, size=1)
        self.ready: dict[Any, None] = {}  # DMA channels with a transfer to make, oldest first
        self.dma = Dma(self)
        self._nets = [(pad.net, 1 << pad.number) for pad in pads]
        self._inverted = self._held_low = self._held_high = 0

    @property
    def gpio_values(self) -> int:
        values = 0
        for net, bit in self._nets:
            if net.level:
                values |= bit
        return (values ^ self._inverted) & ~self._held_low | self._held_high

    def note_routes(self) -> None:
        """Gather the INOVER fields, which is quicker than asking each pad at each read."""
        self._inverted, self._held_low, self._held_high = (
            sum(1 << pad.number for pad in self.gpio if pad.in_override == mode)
            for mode in (1, 2, 3)
        )

    def create_alarm(self, transfer: Any) -> "_Request":
        return _Request(self, transfer.__self__)

    def warning(self, name: str, message: str) -> None:
        raise SimulatorError(f"{name}: {message}")

    error = warning


class _Request:
    """Stands in for a DMA channel's alarm. Transfers take no time, as on the emulator."""

    def __init__(self, host: Host, channel: Any) -> None:
        self._host = host
        self._channel = channel

    def schedule(self, _delay_ns: float) -> None:
        self._host.ready[self._channel] = None
        self._host.disturb()

    def cancel(self) -> None:
        self._host.ready.pop(self._channel, None)


class Dma(RPDMA):
    def __init__(self, host: Any) -> None:
        self.dreq = {}
        self.on_interrupt: dict[int, Callable[[], None]] = {}
        self.on_request: Callable[[], None] | None = None
        self._ready = host.ready
        super().__init__(host, "DMA")

    def set_dreq(self, dreq_channel: int) -> None:
        if not self.dreq.get(dreq_channel):
            super().set_dreq(dreq_channel)
            if self.on_request:
                self.on_request()

    def get_timer(self, treq: int) -> float:
        if treq >= TREQ.TIMER0:
            raise SimulatorError("DMA pacing timers are not simulated")
        return 0

    def check_interrupts(self) -> None:
        for channel, fire in self.on_interrupt.items():
            if self.int_raw >> channel & 1:
                self.int_raw &= ~(1 << channel)
                fire()

    def pump(self) -> None:
        """Make every transfer that can be made now."""
        ready = self._ready
        for _ in range(_MOST_TRANSFERS):
            if not ready:
                return
            channel = next(iter(ready))
            del ready[channel]
            if channel.active and (channel.treq == TREQ.PERMANENT or self.dreq.get(channel.treq)):
                channel.transfer()
        raise SimulatorError("DMA channels trigger each other without end, and nothing paces them")


class Block(RPPIO):
    """One PIO. `RPPIO.advance` is never called, as it needs rp2040py's own pins."""

    def attach(self, host: Host) -> None:
        self.slots_used = 0  # a bit for each instruction
        self.on_interrupt: dict[int, Callable[[], None]] = {}  # by IRQ flag
        self.loops: dict[int, Loops] = {}  # by state machine
        self.shown_values = self.shown_directions = 0
        self._pads = host.gpio
        self._disturb = host.disturb
        self._edges: dict[int, list[tuple[Callable[[int], None], int]]] = {}
        for pad in self._pads:
            pad.sources[PIO0 + self.index] = self._signal

    def show_values(self, values: int) -> None:
        """Move the nets. This runs for every edge, so each kind of change is worked out once."""
        changed = values ^ self.shown_values
        self.shown_values = values
        key = changed << 32 | changed & values
        edges = self._edges.get(key)
        if edges is None:
            edges = self._edges[key] = [
                (pad.driver(PIO0 + self.index), values >> pad.number & 1)
                for pad in self._pads
                if changed >> pad.number & 1
            ]
        for drive, level in edges:
            drive(level)

    def show_pins(self) -> None:
        if self.pin_values != self.shown_values:
            self.show_values(self.pin_values)
        if changed := self.pin_directions ^ self.shown_directions:
            self.shown_directions = self.pin_directions
            self.forget_routes()
            for pad in self._pads:
                if changed >> pad.number & 1 and pad.function == PIO0 + self.index:
                    pad.refresh()

    def forget_routes(self) -> None:
        self._edges.clear()

    def _signal(self, number: int) -> Signal:
        return self.shown_values >> number & 1 if self.shown_directions >> number & 1 else None

    # The state machines call these.

    def notify_due(self, due_fp: int) -> None:
        self._disturb()

    def pin_directions_changed(self, value: int, first_pin: int, count: int) -> None:
        super().pin_directions_changed(value, first_pin, count)
        self._disturb()

    def check_interrupts(self) -> None:
        if self.irq:
            for flag, fire in self.on_interrupt.items():
                if self.irq >> flag & 1:
                    fire()
