"""How fast each port clocks, and how long it takes. The board check uses this on the PC too."""

from math import ceil

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.bus import Step, Wires

SYSTEM_HZ = {"rp2040": 125_000_000, "rp2350": 150_000_000}
SET_REACH = 5  # a PIO `set` drives this many neighbouring pins

# The spi port's own time in µs: to react, and for a bit of SoftSPI's; then for a program, a
# step, a wait, a transfer, a step's odd bits and each one of those. Measured on the emulated
# RP2040 and rounded up. The ESP32's are estimates: its callbacks are soft, its code runs at
# about the same speed, and its SPI driver takes an interrupt and a task switch per transfer.
_RP2_COSTS = (170, 0.66, 50, 13, 18, 12, 35, 12)
_ESP32_COSTS = (250, 1.4, 50, 13, 18, 70, 35, 12)
_ESP32_FLAT_OUT_HZ = 800_000  # asked for this or more, its SoftSPI does not wait at all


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
        self.free_wait_ns = 300  # the spi port cannot move two pins faster than this
        self.transfer_bytes = 0xFFFF
        self.half_bit_us = 0  # to wait between edges made by hand
        if cfg["port"] == "pio":
            clock_hz, half = pio_clock(wires, SYSTEM_HZ[mcu])
            self.bit_hz = clock_hz / (2 * half)
            self.reaction_us = 2
            self._costs: tuple[float, ...] = (0, (9 + max(3, half)) * 1e6 / clock_hz, 0, 0, 0, 0)
            return
        rp2 = mcu in SYSTEM_HZ
        costs = _RP2_COSTS if rp2 else _ESP32_COSTS
        self.reaction_us, soft, program, step, wait, transfer, odd, by_hand = costs
        if wires.odd_lengths:
            half = ceil(5e5 / wires.max_hz) if rp2 or wires.max_hz < _ESP32_FLAT_OUT_HZ else 0
            self.bit_hz = 1e6 / (2 * half + soft)
            if half > 1:
                self.half_bit_us = half + 1
                by_hand += 2 * (half + wait)
        else:
            self.bit_hz = spi_hz(wires, mcu)
            if rp2 and not wires.self_clocked:
                self.bit_hz *= 8 / 9.5  # it rests between bytes (RP2040 datasheet §4.4.3.10)
                # From 32 bytes up it uses DMA, whose overrun MicroPython after 1.28 raises as EIO.
                self.transfer_bytes = 31
        self._costs = (program, step, wait, transfer, odd, by_hand)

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
            total += counts[index] * self._costs[index]
        return ceil(total)
