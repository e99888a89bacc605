"""A leap over a PIO loop ends as stepping through it does."""

import random

import pytest

from backlightctl.sim.pio import machine
from backlightctl.sim.pio.machine import CLKDIV, EXECCTRL, PINCTRL, Machine
from backlightctl.sim.stubs.clock import VirtualClock
from backlightctl.sim.stubs.dma_engine import DmaEngine
from backlightctl.sim.stubs.limits import MCUS
from backlightctl.sim.stubs.memory import Bus
from backlightctl.sim.stubs.pads import Pad
from backlightctl.sim.stubs.pio_engine import PioEngine
from backlightctl.sim.wires import Net

NOP, SET_X, SET_Y = 0xA042, 0xE020, 0xE040  # RP2040 datasheet §3.4
LENGTH = 5


def instruction(rng):
    side_and_delay = rng.choice((0, 0, 0, 0x1000, 0x1800)) | rng.choice((0, 0, 3)) << 8
    jump = rng.choice((0, 1, 2, 2, 3, 4, 4, 5, 6, 6)) << 5 | rng.randrange(LENGTH)
    other = rng.choice((NOP, SET_X | 31, SET_Y | 17))
    return side_and_delay | (jump if rng.random() < 0.8 else other)


def trace(seed):
    """A random program's side-set edges, and its state at random stops, while its pin moves."""
    rng, clock, pin, seen = random.Random(seed), VirtualClock(), Net("pin"), []
    pads = [Pad(0, pin, MCUS["rp2040"])]
    hz = rng.choice((125_000_000, 150_000_000))
    block = PioEngine(clock, pads, DmaEngine(Bus(), False), 1, hz).blocks[0]
    block.drivers[1] = lambda level: seen.append((clock.now, level))
    block.load(0, [instruction(rng) for _ in range(LENGTH)])
    sm = block.machines[0]
    sm.write(CLKDIV, rng.choice((0x10000, 0x30000, 0x18000)))
    sm.write(EXECCTRL, 1 << 30 | LENGTH - 1 << 12)
    sm.write(PINCTRL, 2 << 29 | 1 << 10)
    sm.registers = (rng.randrange(300), rng.randrange(300), 0, 0, 0, 32)
    for _ in range(6):
        sm.enable(True)
        for _ in range(2):
            clock.run_to(clock.now // 40 * 40 + 40 * rng.randrange(1, 30) + 3)  # between clocks
            pin.drive(rng.randrange(2))
        sm.enable(False)
        seen.append((sm.pc, sm.due + 255 >> 8, sm.registers))
    return seen


@pytest.fixture
def leaps(monkeypatch):
    found, land = [], Machine._land
    monkeypatch.setattr(Machine, "_land", lambda sm: (found.append(sm._leap), land(sm)))
    return found


def test_leaping_equals_stepping(leaps, monkeypatch):
    leapt = [trace(seed) for seed in range(100)]
    loops = [leap[0] for leap in leaps if leap]
    assert sum(loop.polls for loop in loops) > 20 and sum(loop.compares for loop in loops) > 20
    monkeypatch.setattr(machine, "loops_from", lambda setup, pc: {})
    assert [trace(seed) for seed in range(100)] == leapt
