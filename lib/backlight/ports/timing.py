"""How fast each port clocks, and how long it takes. The board check uses this on the PC too."""

from math import ceil

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.ports.bus import Step, Wires

SYSTEM_HZ = {"rp2040": 125_000_000, "rp2350": 150_000_000}
SET_REACH = 5  # a PIO `set` drives this many neighbouring pins


def narrow(wires: Wires) -> bool:
    return max(wires.lines) - min(wires.lines) < SET_REACH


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


def spi_hz(wires: Wires, mcu: str) -> int:
    """A rate that the SPI block makes exactly, with a clock that is high half the time."""
    top = 24_000_000 if mcu in SYSTEM_HZ else 40_000_000
    least = 1 if mcu in SYSTEM_HZ else 2  # the ESP32's pin matrix cannot read at 40 MHz
    if wires.self_clocked:
        return ceil(top / max(least, round(top / wires.hz)))
    return ceil(top / max(least, ceil(top / wires.hz - 1e-4), ceil(wires.pulse_ns * 2e-9 * top)))


class Pace:
    """One board's bus speed, which board/timing.py works out."""

    bit_hz: float
    reaction_us: float
    costs: tuple[float, ...]  # µs for a program, a step, a wait, a transfer, odd bits and each one
    free_wait_ns = 300  # the spi port cannot move two pins faster than this
    transfer_bytes = 0xFFFF
    half_bit_us = 0  # to wait between edges made by hand

    def duration_us(self, steps: list[Step]) -> int:
        clocks = wait_ns = waits = transfers = splits = odd = by_hand = 0
        for _, wait, bits in steps:
            wait_ns += wait
            waits += wait > self.free_wait_ns
            clocks += bits
            if bits >= 8:
                transfers += 1
                splits += ((bits >> 3) - 1) // self.transfer_bytes
            if bits & 7:
                odd += 1
                by_hand += bits & 7
        counts = (1, len(steps) + splits, waits, transfers + splits, odd, by_hand)
        total = clocks / self.bit_hz * 1e6 + wait_ns / 1000
        for index in range(len(counts)):
            total += counts[index] * self.costs[index]
        return ceil(total)
