# ruff: noqa: F821
# mypy: ignore-errors
"""The rp2 port's PIO programs. `asm_pio` supplies the instruction names."""

from rp2 import PIO, asm_pio


def timer(level: int) -> list:
    """Push X once for each VSYNC, after a delay, and then ignore the pin for a while.

    X counts frames downwards. OSR holds the delay in its top half and the hold-off,
    bit-reversed, in its bottom half. Both count loops of 32 cycles.
    """

    @asm_pio(in_shiftdir=PIO.SHIFT_RIGHT, autopush=True)
    def program() -> None:
        wait(1 - level, pin, 0)
        wait(level, pin, 0)
        mov(isr, osr)
        in_(null, 16)
        mov(y, isr)
        label("delay")
        jmp(y_dec, "delay")[31]
        jmp(x_dec, "fire")
        label("fire")
        in_(x, 32)
        mov(isr, reverse(osr))
        in_(null, 16)
        mov(y, isr)
        label("hold")
        jmp(y_dec, "hold")[31]

    return program


# Both bus programs take a step as: lines, wait in cycles, bit count, the bits, one spare bit,
# and padding to a word. They return the bits read, and always one last, partly filled word.
# The lines stay as they are for at least half a bit after a step's last clock.


def narrow_bus(half: int) -> list:
    """For control lines that `set` can reach. The lines word is that `set` instruction."""

    @asm_pio(out_init=PIO.OUT_LOW, sideset_init=PIO.OUT_LOW, autopull=True, autopush=True)
    def program() -> None:
        pull().side(0)
        out(exec, 32).side(0)
        out(x, 32).side(0)
        label("wait")
        jmp(x_dec, "wait").side(0)
        out(x, 32).side(0)
        jmp(x_dec, "bit").side(0)
        jmp("end").side(0)
        label("next")
        in_(pins, 1).side(0)
        label("bit")
        out(pins, 1).side(0)[half - 2]
        jmp(x_dec, "next").side(1)[half - 1]
        in_(pins, 1).side(0)
        label("end")
        out(pins, 1).side(0)
        push().side(0)[max(0, half - 5)]

    return program


def wide_bus(half: int) -> list:
    """For any control lines. They take `out`, so the data goes by `set`, at half the speed."""

    @asm_pio(set_init=PIO.OUT_LOW, sideset_init=PIO.OUT_LOW, autopull=True, autopush=True)
    def program() -> None:
        pull().side(0)
        out(pins, 32).side(0)
        out(x, 32).side(0)
        label("wait")
        jmp(x_dec, "wait").side(0)
        out(x, 32).side(0)
        out(y, 1).side(0)
        jmp("count").side(0)
        label("bit")
        jmp(not_y, "zero").side(0)
        set(pins, 1).side(0)[half - 3]
        jmp("high").side(1)
        label("zero")
        set(pins, 0).side(0)[half - 3]
        nop().side(1)
        label("high")
        out(y, 1).side(1)[half - 3]
        in_(pins, 1).side(1)
        label("count")
        jmp(x_dec, "bit").side(0)
        push().side(0)[half - 3]

    return program


def holder(level: int) -> list:
    """Never runs. Setting a state machine up with it hands one pin to the PIO, at `level`."""

    @asm_pio(set_init=PIO.OUT_HIGH if level else PIO.OUT_LOW)
    def program() -> None:
        nop()

    return program
