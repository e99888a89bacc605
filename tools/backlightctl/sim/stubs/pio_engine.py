"""Runs the PIO state machines and the DMA in virtual time.

Due times are rp2040py's: system clock cycles, with 8 bits of fraction ("fp").
"""

from math import gcd
from typing import Any

from rp2040py.peripherals import pio_registers as registers
from rp2040py.peripherals.pio import StateMachine, WaitType
from rp2040py.utils.fifo import FIFO

from backlightctl.sim.stubs.clock import NEVER, Alarm, VirtualClock
from backlightctl.sim.stubs.errors import SimulatorError
from backlightctl.sim.stubs.memory import WORD, Bus
from backlightctl.sim.stubs.pads import Pad
from backlightctl.sim.stubs.pio_blocks import Block, Host
from backlightctl.sim.stubs.pio_loops import Loop, find_loops

SM_SIZE = registers.SM1_CLKDIV - registers.SM0_CLKDIV
_JOIN_TX, _JOIN_RX = 1, 2
_CHAN_ABORT = 0x444


class PioEngine:
    def __init__(self, clock: VirtualClock, pads: list[Pad], bus: Bus, hz: int) -> None:
        self._clock = clock
        self._pads = pads
        self._busy = False  # inside a step or a transfer, whose caller will settle the rest
        self._disturbed = False
        self._alarm: Alarm | None = None
        self._alarm_ns = NEVER
        self._running: list[tuple[Block, StateMachine]] = []
        self._skipping: dict[StateMachine, Loop] = {}
        self._watched: set[int] = set()
        self._host = Host(pads, bus, self._disturb)
        self.dma = self._host.dma
        chip: Any = self._host
        self.blocks = [Block(chip, f"PIO{index}", 0, index) for index in (0, 1)]
        for block in self.blocks:
            block.attach(self._host)
        for pad in pads:
            pad.on_route = self._rerouted
        self._cycles = self._ns = 1
        self.set_hz(hz)

    def set_hz(self, hz: int) -> None:
        """From now on, `_cycles` cycles take `_ns` nanoseconds."""
        old_fp = self._now_fp()
        common = gcd(hz, 10**9)
        self._cycles, self._ns = hz // common, 10**9 // common
        for _, sm in self._running:
            sm.next_due_fp += self._now_fp() - old_fp
        self._settle_and_arm()

    def stop(self) -> None:
        """A soft reset: everything halts where it is, and the programs are given up."""
        self.dma.on_interrupt.clear()
        self.write_dma(_CHAN_ABORT, WORD, 0)
        for block in self.blocks:
            self.write_pio(block, registers.CTRL, 0, 0)
            block.on_interrupt.clear()
            block.slots_used = 0
        while self._watched:
            self._pads[self._watched.pop()].net.unwatch(self._input_changed)

    def read_pio(self, block: Block, offset: int) -> int:
        self._catch_up()
        value = block.read_uint32(offset)
        if self._disturbed and not self._busy:
            self._settle_and_arm()
        return value

    def write_pio(self, block: Block, offset: int, value: int, alias: int) -> None:
        self._catch_up()
        if registers.TXF0 <= offset <= registers.TXF3:
            block.machines[(offset - registers.TXF0) >> 2].write_fifo(value)
        elif registers.SM0_CLKDIV <= offset <= registers.SM3_PINCTRL:
            self._write_machine(block, offset, value, alias)
        elif offset == registers.CTRL:
            self._write_ctrl(block, value, alias)
        else:
            block.write_uint32_atomic(offset, value, alias)
            if registers.INSTR_MEM0 <= offset <= registers.INSTR_MEM31:
                block.loops.clear()
        self._changed()

    def write_dma(self, offset: int, value: int, alias: int) -> None:
        self.dma.write_uint32_atomic(offset, value, alias)
        self._changed()

    def _write_ctrl(self, block: Block, value: int, alias: int) -> None:
        for sm in block.machines:
            self._resume(sm)
        block.write_uint32_atomic(registers.CTRL, value, alias)
        self._running = [(each, sm) for each in self.blocks for sm in each.machines if sm.enabled]

    def _write_machine(self, block: Block, offset: int, value: int, alias: int) -> None:
        index, register = divmod(offset - registers.SM0_CLKDIV, SM_SIZE)
        register += registers.SM0_CLKDIV
        sm = block.machines[index]
        self._resume(sm)
        if register == registers.SM0_INSTR:
            self._execute(sm, value & 0xFFFF)
            return
        old_join = sm.shift_ctrl >> 30
        block.write_uint32_atomic(offset, value, alias)
        block.loops.pop(index, None)
        if (join := sm.shift_ctrl >> 30) != old_join:  # which also empties both FIFOs
            sm.tx_fifo = FIFO({_JOIN_TX: 8, _JOIN_RX: 0}.get(join, 4))
            sm.rx_fifo = FIFO({_JOIN_TX: 0, _JOIN_RX: 8}.get(join, 4))
            self.dma.clear_dreq(sm.dreq_rx)
            (self.dma.clear_dreq if sm.tx_fifo.full else self.dma.set_dreq)(sm.dreq_tx)

    def _execute(self, sm: StateMachine, instruction: int) -> None:
        """A forced instruction displaces a stalled one, which is then tried again (§3.5.7)."""
        if sm.waiting:
            sm.waiting = False
            sm.next_due_fp = self._now_fp() + sm.div_fp
            if sm.wait_type in (WaitType.OUT, WaitType.TX_FIFO):
                sm.output_shift_count = 32
        pc = sm.pc
        sm.execute_instruction(instruction)
        if sm.waiting:
            raise SimulatorError(f"forced PIO instruction {instruction:#06x} stalls: not simulated")
        if instruction >> 13 == 1:  # rp2040py steps on after a WAIT, even a forced one
            sm.pc = pc

    def _now_fp(self) -> int:
        return -(-self._clock.now * self._cycles // self._ns) << 8

    def _due_ns(self, sm: StateMachine) -> int:
        return (sm.next_due_fp + 255 >> 8) * self._ns // self._cycles

    def _catch_up(self) -> None:
        """Tell the blocks the time: a stall that ends now counts on from it."""
        self.blocks[0].cycle_fp = self.blocks[1].cycle_fp = self._now_fp()

    def _disturb(self) -> None:
        self._disturbed = True
        self._clock.horizon = -1

    def _changed(self) -> None:
        self._disturb()
        if not self._busy:
            self._settle_and_arm()

    def _rerouted(self) -> None:
        self._host.note_routes()
        for block in self.blocks:
            block.forget_routes()
        self._input_changed(0)

    def _input_changed(self, _level: int) -> None:
        for sm, loop in list(self._skipping.items()):
            if loop.reads_pin:
                self._resume(sm)
        self._changed()

    def _watch(self, pin: int) -> None:
        if pin not in self._watched and pin < len(self._pads):
            self._watched.add(pin)
            self._pads[pin].net.watch(self._input_changed)

    def _settle(self) -> None:
        """Do all that takes no time: transfers, the pins, and stalls that have ended."""
        self._catch_up()
        while self._disturbed:
            self._disturbed = False
            if self._host.ready:
                self.dma.pump()
            for block in self.blocks:
                block.show_pins()
            for _, sm in self._running:
                if sm.waiting and sm.wait_type == WaitType.PIN:
                    self._watch(sm.wait_index)
                    sm.check_wait()

    def _settle_and_arm(self) -> None:
        self._busy = True
        try:
            self._settle()
        finally:
            self._busy = False
        dues_ns = (self._due_ns(sm) for _, sm in self._running if not sm.waiting)
        due_ns = min(dues_ns, default=NEVER)
        if due_ns != self._alarm_ns:
            if self._alarm:
                self._alarm.cancel()
            self._alarm_ns = due_ns
            self._alarm = self._clock.call_at(due_ns, self._run) if due_ns != NEVER else None

    def _run(self) -> None:
        """Run the machines, earliest first, until something else in the simulation is due."""
        clock = self._clock
        self._alarm, self._alarm_ns = None, NEVER
        self._busy = True
        try:
            while True:
                first, first_ns, second_ns = None, NEVER, NEVER
                for entry in self._running:
                    if not entry[1].waiting:
                        due_ns = self._due_ns(entry[1])
                        if due_ns < first_ns:
                            first, first_ns, second_ns = entry, due_ns, first_ns
                        elif due_ns < second_ns:
                            second_ns = due_ns
                free_ns = clock.free_until()
                if first is None or first_ns > free_ns:
                    break
                clock.horizon = min(free_ns, second_ns)
                self._run_machine(*first)
                if self._disturbed:
                    self._settle()
        finally:
            self._busy = False
        self._settle_and_arm()

    def _run_machine(self, block: Block, sm: StateMachine) -> None:
        """Step one machine up to the clock's horizon. This is the path of every edge."""
        clock, step, show, ns, cycles = (
            self._clock,
            sm.step,
            block.show_values,
            self._ns,
            self._cycles,
        )
        if sm.index not in block.loops:
            block.loops[sm.index] = find_loops(sm, block.instructions)
        loops = block.loops[sm.index]
        self._skipping.pop(sm, None)
        shown = block.shown_values
        while True:
            due_fp = sm.next_due_fp
            due_ns = (due_fp + 255 >> 8) * ns // cycles
            if due_ns > clock.horizon:
                return
            if due_ns > clock.now:
                clock.now = due_ns
            block.cycle_fp = due_fp
            if pair := loops[sm.pc]:
                self._skip(sm, pair)
            else:
                step()
            values = block.pin_values
            if values != shown:
                shown = values
                show(values)
            if sm.waiting:
                self._disturbed = True
                return

    def _skip(self, sm: StateMachine, pair: tuple[Loop | None, Loop | None]) -> None:
        """Step into a loop that only passes time, and leap over its remaining turns."""
        loop = pair[self._pads[sm.jmp_pin].input_value]
        turns = 0 if loop is None else getattr(sm, loop.counter) - 1 if loop.counter else WORD
        sm.step()
        if loop is None or turns <= 0:
            return
        sm.next_due_fp += turns * loop.cycles * sm.div_fp
        if loop.counter:
            setattr(sm, loop.counter, 0)
        if loop.reads_pin:
            self._watch(sm.jmp_pin)
        self._skipping[sm] = loop
        self._clock.horizon = -1  # so that `_run_machine` forgets the leap once it is over

    def _resume(self, sm: StateMachine) -> None:
        """Take back the turns of a leap that still lie in the future."""
        if loop := self._skipping.pop(sm, None):
            turn_fp = loop.cycles * sm.div_fp
            turns = max(0, (sm.next_due_fp - self._now_fp()) // turn_fp)
            sm.next_due_fp -= turns * turn_fp
            if loop.counter:
                setattr(sm, loop.counter, turns)
