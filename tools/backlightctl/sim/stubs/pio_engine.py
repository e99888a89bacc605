"""The PIO blocks on the simulated pads, DMA and clock. Inputs have no synchroniser here."""

from collections.abc import Callable
from math import gcd

from backlightctl.sim.pio.block import Block
from backlightctl.sim.stubs.clock import VirtualClock
from backlightctl.sim.stubs.dma_engine import DmaEngine
from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.pads import PIO0, Pad, Signal
from backlightctl.sim.wires import Net


class StubBlock(Block):
    error = SimulatorError
    ns = cycles = 1

    def __init__(self, engine: "PioEngine", index: int) -> None:
        self.slots_used = 0  # a bit for each instruction
        self.on_interrupt: dict[int, Callable[[], None]] = {}  # by IRQ flag
        self._engine = engine
        super().__init__(index, engine.clock, engine.inputs)
        for pad in engine.pads:
            pad.sources[PIO0 + index] = self._signal
        for machine in self.machines:
            engine.dma.pacers[8 * index + machine.index] = machine.has_room
            engine.dma.pacers[8 * index + machine.index + 4] = machine.rx.__len__

    def soonest(self) -> int:
        """The next edge of the system clock."""
        return -(-self.clock.now * self.cycles // self.ns) << 8

    def fifo_listener(self, number: int) -> Callable[[], None]:
        return self._engine.dma.request

    def turned(self, pin: int) -> None:
        if pin < len(self._engine.pads):
            self._engine.pads[pin].refresh()
            self.route(self._engine.pads[pin])

    def interrupt(self) -> None:
        for flag, fire in self.on_interrupt.items():
            if self.flags >> flag & 1:
                fire()

    def route(self, pad: Pad) -> None:
        self.drivers[pad.number] = pad.driver(PIO0 + self.index)

    def set_hz(self, hz: int) -> None:
        for machine in self.machines:
            machine.forget_code()
        before, common = self.soonest(), gcd(hz, 10**9)
        self.cycles, self.ns = hz // common, 10**9 // common
        for machine in self.machines:
            machine.due += self.soonest() - before
            machine.resume()

    def _signal(self, pin: int) -> Signal:
        return self.levels[pin] if self.directions >> pin & 1 else None


class PioEngine:
    def __init__(
        self, clock: VirtualClock, pads: list[Pad], dma: DmaEngine, blocks: int, hz: int
    ) -> None:
        self.clock = clock
        self.pads = pads
        self.dma = dma
        self.inputs: list[Net | Pad] = [pad.input for pad in pads]
        self.inputs += [Net("absent")] * (32 - len(pads))
        self.blocks = [StubBlock(self, index) for index in range(blocks)]
        for pad in pads:
            pad.on_route = self._rerouted
        self.set_hz(hz)

    def set_hz(self, hz: int) -> None:
        for block in self.blocks:
            block.set_hz(hz)

    def stop(self) -> None:
        """A soft reset: everything halts where it is, and the programs are given up."""
        self.dma.stop()
        for block in self.blocks:
            for machine in block.machines:
                machine.enable(False)
                machine.unwatch()
            block.on_interrupt.clear()
            block.slots_used = 0

    def _rerouted(self, pad: Pad) -> None:
        self.inputs[pad.number] = pad.input
        for block in self.blocks:
            block.route(pad)
            block.wake()
