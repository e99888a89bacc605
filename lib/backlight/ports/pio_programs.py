# ruff: noqa: F821
# mypy: disable-error-code="name-defined, call-overload, untyped-decorator"
"""The rp2 port's PIO programs, and their set-up. `asm_pio` supplies the instruction names."""

from machine import Pin, mem32
from rp2 import PIO, StateMachine, asm_pio

from backlight.errors import Error
from backlight.ports.rp2 import SYNC_BYPASS, Rp2Port, pio_address
from backlight.ports.timing import narrow

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TRANSIENT = True

_PINCTRL, _SM_STRIDE = 0xDC, 0x18
_SET_X_0 = 0xE020


def start_bus(port: Rp2Port, cfg: dict[str, Any], clock_hz: int, half: int) -> int:
    """Start the state machine that drives the wires, and return its number."""
    lines, by_set = port.wires.lines, narrow(port.wires)
    program = narrow_bus(half, port.wires.self_clocked) if by_set else wide_bus(half)
    holders = (holder(0), holder(1))
    number, bus = _claim(port, holders[0], program)
    # Give the control lines to the PIO, each at the level that it has.
    for index, gpio in enumerate(lines):
        bus.init(holders[port.found >> index & 1], set_base=Pin(gpio))
        PIO(number >> 2).remove_program(holders[port.found >> index & 1])
    data = {"out_base" if by_set else "set_base": Pin(cfg["pins.mosi"])}
    if cfg["pins.miso"] is not None:
        data["in_base"] = Pin(cfg["pins.miso"])
        # MISO keeps time with our clock. Unsynchronised, it has a whole bit to settle in.
        mem32[pio_address(number) + SYNC_BYPASS] |= 1 << cfg["pins.miso"]
    bus.init(program, clock_hz, sideset_base=Pin(cfg["pins.sck"]), **data)
    # init() would take every GPIO between the control lines. This takes none.
    base = min(lines)
    span = max(lines) - base + 1
    pinctrl = pio_address(number) + _PINCTRL + _SM_STRIDE * (number & 3)
    if by_set:
        mem32[pinctrl] = mem32[pinctrl] & ~(7 << 26 | 31 << 5) | span << 26 | base << 5
    else:
        mem32[pinctrl] = mem32[pinctrl] & ~(63 << 20 | 31) | span << 20 | base
    bus.active(1)
    return number


def set_up_timer(port: Rp2Port, cfg: dict[str, Any], clock_hz: int) -> int:
    """Set up the state machine that waits for VSYNC, and return its number."""
    program = timer(int(cfg["vsync.edge"] == "rising"))
    number, machine = _claim(port, program)
    machine.init(program, clock_hz, in_base=Pin(cfg["pins.vsync"]))
    machine.exec(_SET_X_0)
    return number


def _claim(port: Rp2Port, *programs: Any) -> tuple[int, Any]:
    """Find a stopped state machine in a block with room for the programs. Leave the last there.

    From the top down, since other code mostly takes a low number without asking.
    """
    for number in range(7, -1, -1):
        added = []
        try:
            machine = StateMachine(number)
            if not machine.active():
                for program in programs:
                    PIO(number >> 2).add_program(program)
                    added.append(program)
                port.machines.append((number, machine, added.pop()))
                return number, machine
        except (OSError, ValueError):  # full, or the radio's
            pass
        finally:
            for program in added:
                PIO(number >> 2).remove_program(program)
    raise Error(
        "port",
        'no PIO state machine with room for its program is free; stop one, or set port = "spi"',
    )


def timer(level: int) -> Any:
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


def narrow_bus(half: int, self_clocked: bool) -> Any:
    """For control lines that `set` can reach. The lines word is that `set` instruction.

    MISO is read at the end of a bit, to give it time to settle. A self-clocked reply keeps its
    own time and may be early too, so that is read in the middle.
    """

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
        if self_clocked:
            label("bit")
            out(pins, 1).side(0)[half - 1]
            in_(pins, 1).side(1)[half - 2]
            jmp(x_dec, "bit").side(1)
        else:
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


def wide_bus(half: int) -> Any:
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


def holder(level: int) -> Any:
    """Never runs. Setting a state machine up with it hands one pin to the PIO, at `level`."""

    @asm_pio(set_init=PIO.OUT_HIGH if level else PIO.OUT_LOW)
    def program() -> None:
        nop()

    return program
