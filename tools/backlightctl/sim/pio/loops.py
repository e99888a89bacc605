"""Finds the loops that only pass time, so that a machine can leap over their turns.

Such a loop has jumps and `nop`s alone, and one side-set value. It may count X and Y down,
compare them, and poll the jump pin.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

from backlightctl.sim.pio.setup import Setup

_MOST_TURNS = 1 << 24  # in one leap
_NOPS = (0xA021, 0xA042)  # mov(x, x) and mov(y, y)

Case = tuple[int, bool, bool]  # the jump pin's level, and whether X and Y are above zero


class Step(NamedTuple):
    """One instruction of a turn, and how much of the turn comes before it."""

    pc: int
    time: int  # in the unit of `Machine.due`
    x: int  # decrements
    y: int


class Loop(NamedTuple):
    steps: tuple[Step, ...]
    whole: Step  # the first instruction of the next turn
    polls: bool  # the jump pin
    compares: bool  # X with Y
    side: tuple[tuple[int, int], ...]  # each side-set pin, and the level that it is held at

    def turns(self, x: int, y: int) -> int:
        """How many turns are sure to go the same way."""
        turns, (_, _, x_drop, y_drop) = _MOST_TURNS, self.whole
        if x_drop:
            turns = min(turns, (x - 1) // x_drop)
        if y_drop:
            turns = min(turns, (y - 1) // y_drop)
        if self.compares:
            turns = min(turns, (abs(x - y) - 1) // (x_drop + y_drop or 1))
        return turns

    def position(self, time: int) -> Step:
        """The first instruction that comes at least `time` after a turn began."""
        turns, rest = divmod(max(0, time), self.whole.time)
        step = next((each for each in self.steps if each.time >= rest), self.whole)
        return Step(
            step.pc,
            step.time + turns * self.whole.time,
            step.x + turns * self.whole.x,
            step.y + turns * self.whole.y,
        )


@lru_cache(maxsize=1024)
def loops_from(setup: Setup, head: int) -> dict[Case, Loop]:
    if head not in setup.loop_heads:
        return {}
    cases = product((0, 1), (False, True), (False, True))
    return {case: loop for case in cases if (loop := _follow(setup, head, *case))}


def _follow(setup: Setup, head: int, pin: int, has_x: bool, has_y: bool) -> Loop | None:
    step, steps, conditions, sides = Step(head, 0, 0, 0), [], set(), set()
    for _ in setup.memory:
        opcode, pc = setup.memory[step.pc], setup.following(step.pc)
        condition = None if opcode >> 13 else opcode >> 5 & 7
        if condition is None:
            if opcode & 0xE0FF not in _NOPS:
                return None
        elif condition == 7 or (condition == 2 and not has_x) or (condition == 4 and not has_y):
            return None  # it tests the OSR, or a counter wraps
        elif (True, not has_x, True, not has_y, True, True, pin)[condition]:
            pc = opcode & 31
        steps.append(step)
        conditions.add(condition)
        sides.add(setup.side_value(opcode))
        time = step.time + setup.ticks(opcode) * setup.divider
        step = Step(pc, time, step.x + (condition == 2), step.y + (condition == 4))
        if pc == head:
            break
    values = [value for value in sides if value is not None]
    if step.pc != head or len(values) > 1 or (values and setup.side_pindirs):
        return None
    side = [(pin, value >> bit & 1) for value in values for bit, pin in enumerate(setup.side_pins)]
    return Loop(tuple(steps), step, 6 in conditions, 5 in conditions, tuple(side))
