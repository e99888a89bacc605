"""Works out a board's bus speed on its port. Only the result stays on the heap."""

from math import ceil

from backlight.ports.timing import SYSTEM_HZ, Pace, pio_clock, spi_hz

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.bus import Wires

# The spi port's own time in µs: to react, and for a bit of SoftSPI's; then for a program, a
# step, a wait, a transfer, a step's odd bits and each one of those. Measured on the emulated
# RP2040 and rounded up. The ESP32's are estimates: its callbacks are soft, its code runs at
# about the same speed, and its SPI driver takes an interrupt and a task switch per transfer.
_RP2_COSTS = (170, 0.66, 50, 13, 18, 12, 35, 12)
_ESP32_COSTS = (250, 1.4, 50, 13, 18, 70, 35, 12)
_ESP32_FLAT_OUT_HZ = 800_000  # asked for this or more, its SoftSPI does not wait at all


def pace_of(cfg: dict[str, Any], wires: Wires) -> Pace:
    mcu = cfg["mcu"]
    pace = Pace()
    if cfg["port"] == "pio":
        clock_hz, half = pio_clock(wires, SYSTEM_HZ[mcu])
        pace.bit_hz = clock_hz / (2 * half)
        pace.reaction_us = 2
        pace.costs = (0, (9 + max(3, half)) * 1e6 / clock_hz, 0, 0, 0, 0)
        return pace
    rp2 = mcu in SYSTEM_HZ
    costs = _RP2_COSTS if rp2 else _ESP32_COSTS
    pace.reaction_us, soft, program, step, wait, transfer, odd, by_hand = costs
    if wires.odd_lengths:
        half = ceil(5e5 / wires.max_hz) if rp2 or wires.max_hz < _ESP32_FLAT_OUT_HZ else 0
        pace.bit_hz = 1e6 / (2 * half + soft)
        if half > 1:
            pace.half_bit_us = half + 1
            by_hand += 2 * (half + wait)
    else:
        pace.bit_hz = spi_hz(wires, mcu)
        if rp2 and not wires.self_clocked:
            pace.bit_hz *= 8 / 9.5  # it rests between bytes (RP2040 datasheet §4.4.3.10)
            # From 32 bytes up it uses DMA, whose overrun MicroPython after 1.28 raises as EIO.
            pace.transfer_bytes = 31
    pace.costs = (program, step, wait, transfer, odd, by_hand)
    return pace
