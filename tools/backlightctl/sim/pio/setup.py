"""A state machine's program and configuration, by field (RP2040 datasheet §3.7)."""

from typing import NamedTuple


class UnsupportedError(Exception):
    """The program uses what an RP2040 lacks, or what is not modelled."""


class Setup(NamedTuple):
    """All that a machine's compiled code takes as fixed."""

    memory: tuple[int, ...]
    number: int  # of the machine in its block
    divider: int  # in 1/256 of a system clock cycle, the unit of `Machine.due`
    execctrl: int
    shiftctrl: int
    pinctrl: int
    ns: int  # `cycles` system clock cycles take this long
    cycles: int

    @property
    def jmp_pin(self) -> int:
        return self.execctrl >> 24 & 31

    @property
    def autopull(self) -> int:
        return self.shiftctrl >> 17 & 1

    @property
    def pull_bits(self) -> int:
        return self.shiftctrl >> 25 & 31 or 32

    @property
    def side_pindirs(self) -> int:
        return self.execctrl >> 29 & 1

    @property
    def side_pins(self) -> list[int]:
        return span(self.pinctrl >> 10, (self.pinctrl >> 29) - (self.execctrl >> 30 & 1))

    @property
    def loop_heads(self) -> set[int]:
        """Every loop passes one of these addresses."""
        jumps = ((pc, word & 31) for pc, word in enumerate(self.memory) if not word >> 13)
        return {0, self.execctrl >> 7 & 31} | {target for pc, target in jumps if target <= pc}

    def following(self, pc: int) -> int:
        return self.execctrl >> 7 & 31 if pc == self.execctrl >> 12 & 31 else pc + 1 & 31

    def ticks(self, opcode: int) -> int:
        """With its delay."""
        return 1 + (opcode >> 8 & 31 >> (self.pinctrl >> 29))

    def side_value(self, opcode: int) -> int | None:
        bits, optional = self.pinctrl >> 29, self.execctrl >> 30 & 1
        if not bits or (optional and not opcode >> 12 & 1):
            return None
        return opcode >> 13 - bits & (1 << bits - optional) - 1


def span(base: int, count: int) -> list[int]:
    return [base + offset & 31 for offset in range(min(count, 32))]
