"""How fast the pio port clocks. The board check uses this on the PC too."""

from math import ceil

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.ports.bus import Wires


def narrow(wires: Wires) -> bool:
    """Whether a PIO `set`, which drives five neighbouring pins, reaches the control lines."""
    return max(wires.lines) - min(wires.lines) < 5


def pio_clock(wires: Wires, system_hz: int) -> tuple[int, int]:
    """The state machine's rate, and its cycles in half a bit."""
    half = system_hz / wires.hz / 2
    if wires.self_clocked:
        cycles = max(2, min(16, int(half)))
        return min(system_hz, round(wires.hz * 2 * cycles)), cycles
    cycles = max(
        ceil(half - 1e-4), ceil(wires.pulse_ns * system_hz / 1e9), 2 if narrow(wires) else 4
    )
    divider = ceil(cycles / 16)
    return system_hz // divider, ceil(cycles / divider)
