"""What each MCU has, as MicroPython's generic build for it offers it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Mcu:
    name: str
    platform: str  # sys.platform
    machine: str  # os.uname().machine
    cpu_hz: int
    pins: frozenset[int]
    uarts: int
    pwm_channels: int
    flash_erase_ms: int
    input_only: frozenset[int] = frozenset()
    vital: frozenset[int] = frozenset()  # the flash's and the REPL's, which `Pin` hands out too

    @property
    def is_rp2(self) -> bool:
        return self.platform == "rp2"

    @property
    def pio_blocks(self) -> int:
        return {"rp2040": 2, "rp2350": 3}.get(self.name, 0)


_RP2_PINS = frozenset(range(30))
_ESP32_PINS = frozenset(range(40)) - {24, 28, 29, 30, 31}
_ESP32S3_PINS = frozenset(range(49)) - frozenset(range(22, 33))

MCUS = {
    mcu.name: mcu
    for mcu in (
        Mcu("rp2040", "rp2", "Raspberry Pi Pico with RP2040", 125_000_000, _RP2_PINS, 2, 16, 45),
        Mcu("rp2350", "rp2", "Raspberry Pi Pico2 with RP2350", 150_000_000, _RP2_PINS, 2, 24, 45),
        Mcu(
            "esp32",
            "esp32",
            "Generic ESP32 module with ESP32",
            160_000_000,
            _ESP32_PINS,
            3,
            16,
            80,
            input_only=frozenset(range(34, 40)),
            vital=frozenset({1, 3, *range(6, 12)}),
        ),
        Mcu(
            "esp32s3",
            "esp32",
            "Generic ESP32S3 module with ESP32S3",
            160_000_000,
            _ESP32S3_PINS,
            3,
            8,
            80,
            vital=frozenset({19, 20, 43, 44}),
        ),
    )
}
