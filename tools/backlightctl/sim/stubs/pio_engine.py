"""Runs the PIO state machines in virtual time."""

from math import gcd

from backlightctl.sim.stubs.clock import NEVER, Alarm, VirtualClock
from backlightctl.sim.stubs.dma_engine import DmaEngine
from backlightctl.sim.stubs.pads import Pad
from backlightctl.sim.stubs.pio_block import Block
from backlightctl.sim.wires import Net


class PioEngine:
    def __init__(
        self, clock: VirtualClock, pads: list[Pad], dma: DmaEngine, blocks: int, hz: int
    ) -> None:
        self.clock = clock
        self.pads = pads
        self.dma = dma
        self.inputs: list[Net | Pad] = [pad.input for pad in pads]
        self.inputs += [Net("absent")] * (32 - len(pads))
        self.cycles = self.ns = 1  # that many system clock cycles take that many nanoseconds
        self._running = False
        self._alarm: Alarm | None = None
        self._alarm_ns = NEVER
        self.blocks = [Block(self, index) for index in range(blocks)]
        self._machines = [machine for block in self.blocks for machine in block.machines]
        for pad in pads:
            pad.on_route = self._rerouted
        self.set_hz(hz)

    def now(self) -> int:
        """The next edge of the system clock, in 1/256 of its cycles."""
        return -(-self.clock.now * self.cycles // self.ns) << 8

    def set_hz(self, hz: int) -> None:
        for machine in self._machines:
            machine.forget_code()
        before, common = self.now(), gcd(hz, 10**9)
        self.cycles, self.ns = hz // common, 10**9 // common
        for machine in self._machines:
            machine.due += self.now() - before
            machine.resume()

    def stop(self) -> None:
        """A soft reset: everything halts where it is, and the programs are given up."""
        self.dma.stop()
        for machine in self._machines:
            machine.enable(False)
            machine.unwatch()
        for block in self.blocks:
            block.on_interrupt.clear()
            block.slots_used = 0

    def reschedule(self) -> None:
        """A machine is due at another time than it was."""
        if self._running:
            self.clock.horizon = -1
            return
        due_ns = NEVER
        for machine in self._machines:
            if machine.enabled and not machine.stalled and machine.due_ns < due_ns:
                due_ns = machine.due_ns
        if due_ns != self._alarm_ns:
            if self._alarm:
                self._alarm.cancel()
            self._alarm_ns = due_ns
            self._alarm = self.clock.call_at(due_ns, self._run) if due_ns != NEVER else None

    def _rerouted(self, pad: Pad) -> None:
        self.inputs[pad.number] = pad.input
        for block in self.blocks:
            block.route(pad)
            block.wake()

    def _run(self) -> None:
        """Run the machines, earliest first, until something else in the simulation is due."""
        clock = self.clock
        self._alarm, self._alarm_ns = None, NEVER
        self._running = True
        try:
            while True:
                first, first_ns, second_ns = None, NEVER, NEVER
                for machine in self._machines:
                    if machine.enabled and not machine.stalled:
                        if machine.due_ns < first_ns:
                            first, first_ns, second_ns = machine, machine.due_ns, first_ns
                        elif machine.due_ns < second_ns:
                            second_ns = machine.due_ns
                free_ns = clock.free_until()
                if first is None or first_ns > free_ns:
                    break
                clock.horizon = min(free_ns, second_ns)
                first.run()
        finally:
            self._running = False
        self.reschedule()
