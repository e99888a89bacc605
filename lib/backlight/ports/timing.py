"""How fast each port clocks, and how long it takes. The board check uses this on the PC too."""

from math import ceil

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.bus import Step, Wires

SYSTEM_HZ = {"rp2040": 125_000_000, "rp2350": 150_000_000}
SET_REACH = 5  # a PIO `set` drives this many neighbouring pins

# The spi port's own time in µs: (to react, a step, a transfer, a bit moved by hand), and
# SoftSPI's rate. Measured on the emulated RP2040 and rounded up; estimated for the ESP32.
_RP2_COSTS = (150, 25, 25, 25, 1_200_000)
_ESP32_COSTS = (200, 20, 60, 20, 700_000)


def narrow(wires: Wires) -> bool:
    return max(wires.lines) - min(wires.lines) < SET_REACH


def pio_clock(wires: Wires, system_hz: int) -> tuple[int, int]:
    """The state machine's rate, and its cycles in half a bit."""
    half = system_hz / wires.max_hz / 2
    if wires.self_clocked:
        cycles = max(2, min(16, int(half)))
        return min(system_hz, round(wires.max_hz * 2 * cycles)), cycles
    cycles = max(
        ceil(half - 1e-4), ceil(wires.pulse_ns * system_hz / 1e9), 2 if narrow(wires) else 4
    )
    divider = ceil(cycles / 16)
    return system_hz // divider, ceil(cycles / divider)


def spi_hz(wires: Wires, mcu: str) -> int:
    """A rate that the SPI block makes exactly, with a clock that is high half the time."""
    top = 24_000_000 if mcu in SYSTEM_HZ else 40_000_000
    least = 1 if mcu in SYSTEM_HZ else 2  # the ESP32's pin matrix cannot read at 40 MHz
    if wires.self_clocked:
        return ceil(top / max(least, round(top / wires.max_hz)))
    return ceil(
        top / max(least, ceil(top / wires.max_hz - 1e-4), ceil(wires.pulse_ns * 2e-9 * top))
    )


class Pace:
    """One board's bus speed."""

    def __init__(self, cfg: dict[str, Any], wires: Wires) -> None:
        mcu = cfg["mcu"]
        self._by_hand_us = self._transfer_us = 0
        if cfg["port"] == "pio":
            clock_hz, half = pio_clock(wires, SYSTEM_HZ[mcu])
            self.bit_hz = clock_hz / (2 * half)
            self._step_us = 12e6 / clock_hz
            self.reaction_us = 2
        else:
            costs = _RP2_COSTS if mcu in SYSTEM_HZ else _ESP32_COSTS
            self.reaction_us, self._step_us, self._transfer_us, self._by_hand_us, soft_hz = costs
            self.bit_hz = soft_hz if wires.odd_lengths else spi_hz(wires, mcu)

    def duration_us(self, steps: list[Step]) -> int:
        clocks = wait_ns = transfers = by_hand = 0
        for _, wait, bits in steps:
            wait_ns += wait
            if bits:
                clocks += bits
                transfers += bits >= 8
                by_hand += bits & 7
        fixed = (
            len(steps) * self._step_us + transfers * self._transfer_us + by_hand * self._by_hand_us
        )
        return ceil(clocks / self.bit_hz * 1e6 + wait_ns / 1000 + fixed)
