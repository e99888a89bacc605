# ruff: noqa: F821
# mypy: disable-error-code="name-defined, call-overload, untyped-decorator"
"""The PIO programs, and the rp2 port's set-up of its two. `asm_pio` supplies the instructions."""

from machine import Pin, mem32
from rp2 import PIO, StateMachine, asm_pio

from backlight.ports.machines import SM_STRIDE, Machines, assembled, pio_address
from backlight.ports.pio_clock import narrow

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.ports.port import Port

TRANSIENT = True

_PINCTRL = 0xDC
_SET_X_0 = 0xE020


def kept(make: Any, *arguments: Any) -> Any:
    """The program that `make` returns for these arguments."""
    key = (make.__name__,) + arguments
    if key not in assembled:
        assembled[key] = make(*arguments)
    return assembled[key]


def set_up_bus(port: Port, machines: Machines, clock_hz: int, half: int) -> int:
    """Set up the state machine that drives the wires, and return its number."""
    cfg, wires = port.cfg, port.wires
    lines, by_set = wires.lines, narrow(wires)
    if by_set:
        program = kept(narrow_bus, half, wires.mode, wires.self_clocked)
    else:
        program = kept(wide_bus, half, wires.mode)
    number = machines.claim(program)[0]
    bus, block = StateMachine(number), PIO(number >> 2)
    # Give the control lines to the PIO, each at the level that it has.
    block.remove_program(program)  # for room
    holders = kept(holder, 0), kept(holder, 1)
    for index, gpio in enumerate(lines):
        bus.init(holders[port.found >> index & 1], set_base=Pin(gpio))
        block.remove_program(holders[port.found >> index & 1])
    data: dict[str, Any] = {"out_base" if by_set else "set_base": Pin(cfg["pins.mosi"])}
    if cfg["pins.miso"] is not None:
        data["in_base"] = Pin(cfg["pins.miso"])
    bus.init(program, freq=clock_hz, sideset_base=Pin(cfg["pins.sck"]), **data)
    # init() would take every GPIO between the control lines. This takes none.
    base = min(lines)
    span = max(lines) - base + 1
    pinctrl = pio_address(number) + _PINCTRL + SM_STRIDE * (number & 3)
    if by_set:
        mem32[pinctrl] = mem32[pinctrl] & ~(7 << 26 | 31 << 5) | span << 26 | base << 5
    else:
        mem32[pinctrl] = mem32[pinctrl] & ~(63 << 20 | 31) | span << 20 | base
    return number


def set_up_timer(cfg: dict[str, Any], machines: Machines, clock_hz: int) -> int:
    """Set up the state machine that waits for VSYNC, and return its number."""
    program = kept(timer, int(cfg["vsync.edge"] == "rising"))
    number = machines.claim(program)[0]
    machine = StateMachine(number)
    machine.init(program, freq=clock_hz, in_base=Pin(cfg["pins.vsync"]))
    machine.exec(_SET_X_0)
    return number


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


def narrow_bus(half: int, mode: int, self_clocked: bool) -> Any:
    """For control lines that `set` can reach. The lines word is that `set` instruction.

    MISO is read at the end of a bit, to give it time to settle. A self-clocked reply keeps its
    own time and may be early too, so that is read in the middle, as it is in phase 1.
    """
    idle, first, second = _clock_levels(mode)
    start = PIO.OUT_HIGH if idle else PIO.OUT_LOW

    @asm_pio(out_init=PIO.OUT_LOW, sideset_init=start, autopull=True, autopush=True)
    def program() -> None:
        pull().side(idle)
        out(exec, 32).side(idle)
        out(x, 32).side(idle)
        label("wait")
        jmp(x_dec, "wait").side(idle)
        out(x, 32).side(idle)
        jmp(x_dec, "bit").side(idle)
        jmp("end").side(idle)
        if self_clocked or mode & 1:
            label("bit")
            out(pins, 1).side(first)[half - 1]
            in_(pins, 1).side(second)[half - 2]
            jmp(x_dec, "bit").side(second)
        else:
            label("next")
            in_(pins, 1).side(idle)
            label("bit")
            out(pins, 1).side(idle)[half - 2]
            jmp(x_dec, "next").side(second)[half - 1]
            in_(pins, 1).side(idle)
        label("end")
        out(pins, 1).side(idle)
        push().side(idle)[max(0, half - 5)]

    return program


def wide_bus(half: int, mode: int) -> Any:
    """For any control lines. They take `out`, so the data goes by `set`, at half the speed."""
    idle, first, second = _clock_levels(mode)
    start = PIO.OUT_HIGH if idle else PIO.OUT_LOW
    phase = mode & 1  # the count, which leaves the clock idle, is then in a bit's second half

    @asm_pio(set_init=PIO.OUT_LOW, sideset_init=start, autopull=True, autopush=True)
    def program() -> None:
        pull().side(idle)
        out(pins, 32).side(idle)
        out(x, 32).side(idle)
        label("wait")
        jmp(x_dec, "wait").side(idle)
        out(x, 32).side(idle)
        out(y, 1).side(idle)
        jmp("count").side(idle)
        label("bit")
        jmp(not_y, "zero").side(first)
        set(pins, 1).side(first)[half - 3 + phase]
        jmp("second").side(second)
        label("zero")
        set(pins, 0).side(first)[half - 3 + phase]
        nop().side(second)
        label("second")
        out(y, 1).side(second)[half - 3 - phase]
        in_(pins, 1).side(second)
        label("count")
        jmp(x_dec, "bit").side(idle)
        push().side(idle)[half - 3]

    return program


def _clock_levels(mode: int) -> tuple[int, int, int]:
    """At rest, and in each half of a bit."""
    first = mode >> 1 ^ mode & 1
    return mode >> 1, first, 1 - first


def holder(level: int) -> Any:
    """Never runs. Setting a state machine up with it hands one pin to the PIO, at `level`."""

    @asm_pio(set_init=PIO.OUT_HIGH if level else PIO.OUT_LOW)
    def program() -> None:
        nop()

    return program


def gate(rising: bool) -> Any:
    """Raise the output a delay after the source's edge, and then ignore the source for a while.

    OSR holds the delay and X the hold-off, in cycles. From then to the next edge Y counts down
    from all ones, once in two cycles, and its low 24 bits are pushed.
    """

    @asm_pio(set_init=PIO.OUT_LOW)
    def program() -> None:
        if rising:
            label("high")
            jmp(y_dec, "still")
            label("still")
            jmp(pin, "high")
            label("low")
            jmp(pin, "edge")
            jmp(y_dec, "low")
            jmp("low")
        else:
            label("low")
            jmp(pin, "high")
            jmp(y_dec, "low")
            jmp("low")
            label("high")
            jmp(y_dec, "still")
            label("still")
            jmp(pin, "high")
        label("edge")
        in_(y, 24)
        push(noblock)
        mov(y, osr)
        label("delay")
        jmp(y_dec, "delay")
        set(pins, 1)
        mov(y, x)
        label("hold")
        jmp(y_dec, "hold")

    return program


def pulses(times: int) -> Any:
    """End the pulse that the gate has begun, and make the rest.

    X holds the spacing, and takes a new one from the FIFO. OSR's shift count counts the pulses.
    """

    @asm_pio(set_init=PIO.OUT_LOW, pull_thresh=times)
    def program() -> None:
        wait(1, pin, 0)
        pull(noblock)
        mov(x, osr)
        label("pulse")
        set(pins, 1)
        set(y, 31)
        label("high")
        jmp(y_dec, "high")[31]
        set(pins, 0)
        out(null, 1)
        mov(y, x)
        jmp(not_osre, "space")
        wrap()
        label("space")
        jmp(y_dec, "space")
        jmp("pulse")

    return program
