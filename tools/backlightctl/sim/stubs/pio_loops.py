"""Finds the loops in a PIO program that only pass time, so that they need not be stepped."""

from typing import NamedTuple

from rp2040py.peripherals.pio import StateMachine

_NOP = 0xA042
_ALWAYS, _X_DEC, _Y_DEC, _PIN = 0, 2, 4, 6


class Loop(NamedTuple):
    cycles: int  # for one turn
    counter: str | None  # "x" or "y"; with None, only the pin can end it
    reads_pin: bool


# For each address: the loop through it while the JMP pin is low, and while it is high.
Loops = list[tuple[Loop | None, Loop | None] | None]


def find_loops(sm: StateMachine, program: list[int]) -> Loops:
    pairs = ((_trace(sm, program, pc, 0), _trace(sm, program, pc, 1)) for pc in range(32))
    return [pair if any(pair) else None for pair in pairs]


def _trace(sm: StateMachine, program: list[int], start: int, pin: int) -> Loop | None:
    """Follow jumps and no-ops back to `start`. Only the first may count; none may move a pin."""
    delay_bits = 5 - sm.sideset_count
    side_set = (program[start] >> 8 & 0x1F) >> delay_bits
    pc, cycles, counter, reads_pin = start, 0, None, False
    for _ in range(32):
        word = program[pc]
        condition = word >> 5 & 7
        if (word >> 8 & 0x1F) >> delay_bits != side_set:
            return None
        if word & 0xE0FF == _NOP:
            taken = False
        elif word >> 13:
            return None
        elif condition == _PIN:
            taken, reads_pin = bool(pin), True
        elif condition in (_X_DEC, _Y_DEC) and pc == start:
            taken, counter = True, "x" if condition == _X_DEC else "y"
        elif condition == _ALWAYS:
            taken = True
        else:
            return None
        cycles += 1 + (word >> 8 & (1 << delay_bits) - 1)
        following = sm.wrap_bottom if pc == sm.wrap_top else (pc + 1) % 32
        pc = word & 0x1F if taken else following
        if pc == start:
            return Loop(cycles, counter, reads_pin)
    return None
