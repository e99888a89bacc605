"""The RP2 port: PIO times the delay and drives the wires, and DMA joins the two.

Neither waits for the CPU, so garbage collection and flash writes cannot move a frame.
pio_programs.py and dma_script.py set them up, and do not stay on the heap.
"""

from array import array
from struct import pack_into
from time import sleep_us

import machine
import rp2
from micropython import const
from uctypes import addressof

from backlight import loader
from backlight.ports.bus import HEADER
from backlight.ports.port import Port
from backlight.ports.timing import narrow, pio_clock
from backlight.run.vsync import BEATS, WRAP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.board.plan import Plan
    from backlight.ports.bus import Program, Step

SYNC_BYPASS = const(0x38)  # a PIO register
_LOOP_CYCLES = const(32)  # the timer counts up to 65535 of these

# PIO instructions
_SET_PINS = const(0xE000)
_PULL = const(0x80A0)
_IN_X = const(0x4020)

# The DMA script's blocks
_WAIT = const(0)
_FRAME = const(2)
SEND_FRAME = const(4)
_GAP = const(5)
_TRAFFIC = const(6)
_SEND_TRAFFIC = const(9)
_BLOCKS = const(12)

# and its variables
COUNT = const(0)  # of frames, downwards
AFTER_WAIT = const(1)
AFTER_FRAME = const(2)
FRONT = const(3)
START = const(4)
DONE = const(5)  # 0 while traffic is waiting
FRAME_RX = const(6)  # address and words
TRAFFIC_RX = const(8)
_VARIABLES = const(10)


class Rp2Port(Port):
    LATE_TAIL = True

    def __init__(self, cfg: dict[str, Any], plan: Plan) -> None:
        super().__init__(cfg, plan, True)
        self.machines: list[tuple[int, Any, Any]] = []  # number, state machine, program
        self.channels: list[Any] = []  # the script's loader is the first
        self.blocks = array("I", bytes(16 * _BLOCKS))
        self.variables = array("I", bytes(4 * _VARIABLES))
        self._timer: Any = None
        self._traffic: Program | None = None  # DMA does not keep its buffers alive
        self._words: dict[int, int] = {}
        self._count = self._beats = self._behind = 0

    def _open_bus(self) -> None:
        cfg = self._cfg
        system_hz: Any = machine.freq()
        self._clock_hz, half = pio_clock(self.wires, system_hz)
        # Slow enough to count a whole period.
        timer_hz = system_hz // (int(system_hz / cfg["vsync.hz"] / _LOOP_CYCLES) // 0xFFFF + 1)
        self._loops_per_us = timer_hz / _LOOP_CYCLES / 1e6
        self._make_frames()
        with loader.borrowing:
            from backlight.ports import dma_script, pio_programs
        bus = pio_programs.start_bus(self, cfg, self._clock_hz, half)
        timer = pio_programs.set_up_timer(self, cfg, timer_hz)
        dma_script.start(self, timer, bus)
        self._timer = self.machines[1][1]

    def _listen(self, pin: Any, edge: int) -> None:
        pin.irq(self.vsync.edge, edge, hard=True)
        self._timer.active(1)

    def set_delay(self, delay_us: int) -> None:
        super().set_delay(delay_us)
        delay = int(delay_us * self._loops_per_us)  # a loop runs once more than its count
        hold = max(0, int((self.vsync.earliest_us - delay_us) * self._loops_per_us) - 2)
        backwards = 0
        for bit in range(16):
            backwards = backwards << 1 | hold >> bit & 1
        self._timer.put(delay << 16 | backwards)
        self._timer.exec(_PULL)

    def _prepare(self, program: Program, steps: list[Step]) -> None:
        cycle_ns = 1_000_000_000 // self._clock_hz
        for index, (lines, wait_ns, bits) in enumerate(steps):
            word = self._words.get(lines)
            if word is None:
                word = _SET_PINS if narrow(self.wires) else 0
                for line, gpio in enumerate(self.wires.lines):
                    word |= (lines >> line & 1) << (gpio - min(self.wires.lines))
                self._words[lines] = word
            # Rounding the cycle down is close enough for a short wait, and errs on the long side.
            wait = wait_ns // cycle_ns if wait_ns < 100_000 else int(wait_ns / 1e9 * self._clock_hz)
            pack_into(">III", program.tx, program.at[index] - HEADER, word, wait, bits)
        program.prepared = addressof(program.tx)

    def back(self) -> Program:
        frame = self.front.following
        # That block has the frame that is on the wire, or was last.
        return frame.following if frame.prepared == self.blocks[4 * SEND_FRAME] else frame

    def publish(self, frame: Program) -> None:
        self.variables[FRONT] = frame.prepared
        self.front = frame

    def stream(self, on: bool) -> None:
        self.tally()
        self.streaming = on
        self.variables[AFTER_WAIT] = self.variables[START] + 16 * (_FRAME if on else _GAP)

    def submit(self, program: Program) -> None:
        variables = self.variables
        self._traffic = program
        self.blocks[4 * _SEND_TRAFFIC] = program.prepared
        self.blocks[4 * _SEND_TRAFFIC + 2] = len(program.tx) >> 2
        variables[TRAFFIC_RX] = addressof(program.rx)
        variables[TRAFFIC_RX + 1] = len(program.rx) >> 2
        variables[DONE] = 0
        variables[AFTER_FRAME] = variables[START] + 16 * _TRAFFIC

    def finished(self) -> bool:
        return self.variables[DONE] != 0

    def kick(self) -> None:
        if not self._timer.rx_fifo():
            self._timer.exec(_IN_X)

    def tally(self) -> None:
        count = self.variables[COUNT]
        beats = self.vsync.state[BEATS]
        if self.streaming:
            fired = (self._count - count) & 0xFFFF
            self.sent += fired
            # The interrupt may be one frame ahead of the timer; any more were not sent.
            behind = self._behind + ((beats - self._beats) & WRAP) - fired
            if behind > 1:
                self.skipped += behind - 1
            self._behind = 1 if behind > 0 else 0
        self._count = count
        self._beats = beats

    def _close_bus(self) -> None:
        if self._timer is not None:
            self._timer.active(0)
            waiting = self.variables[START] + 16 * (_WAIT + 1)  # the loader is a block ahead
            for _ in range(2 * self.vsync.period_us // 100):  # let what has begun end whole
                if not self._timer.rx_fifo() and self.channels[0].read == waiting:
                    break
                sleep_us(100)
        for channel in self.channels:  # the loader first, so that nothing restarts the others
            channel.close()
        for number, state_machine, program in self.machines:
            state_machine.active(0)
            rp2.PIO(number >> 2).remove_program(program)
            if self._miso is not None:
                machine.mem32[pio_address(number) + SYNC_BYPASS] &= ~(1 << self._cfg["pins.miso"])
        self.machines, self.channels, self._timer = [], [], None


def pio_address(number: int) -> int:
    """Where the registers of this state machine's block begin."""
    return 0x50200000 + 0x100000 * (number >> 2)


PORT = Rp2Port
