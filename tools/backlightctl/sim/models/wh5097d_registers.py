"""The WH5097D's settings (datasheet §9), placed in registers by a protocol description."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

RANGES_MA = ((0.5, 5.0), (1.0, 10.0), (2.0, 20.0), (3.0, 30.0))
CURRENTS = ("current1", "current2", "current3", "current4")
VOLTAGES = ("voltage1", "voltage2", "voltage3", "voltage4")
READ_ONLY = ("open", "short", "over_temperature", *VOLTAGES)
TOP_CURRENT_CODE = 127

# What each field's values mean, in code order.
VALUES: Mapping[str, Sequence[float]] = {
    "enable": (0, 1),
    "current_range": [top_ma for _, top_ma in RANGES_MA],
    **dict.fromkeys(CURRENTS, range(TOP_CURRENT_CODE + 1)),
    "multiplier": (1, 2, 4, 8, 16, 32, 64),
    "slew": (2.5, 1.3, 0.7, 0.45, 0.35, 0.2, 0.125, 0.1),
    "skew": range(4),
    "skew_unit": (4, 8, 16, 32),
    "alignment": (0, 1),
    "dither": (1, 2, 4, 8),
    "short_threshold": (2, 3, 4, 5, 6, 7, 9, 12),
    "scan": (0, 1),
    "scan_rows": range(1, 65537),
}


class Registers:
    """Turns register words into places in VALUES and back, through the [codes] table."""

    def __init__(
        self, description: Mapping[str, Any], violate: Callable[[str, str], None], any_bits: bool
    ) -> None:
        self._any_bits = any_bits
        self._violate = violate
        self._codes: Mapping[str, list[int]] = description.get("codes", {})
        self.widths: dict[str, int] = {}
        self._fields: dict[int, list[tuple[str, int, int]]] = {}  # name, lowest bit, mask
        for name, (register, low, width) in description["registers"].items():
            self._fields.setdefault(register, []).append((name, low, (1 << width) - 1))
            self.widths[name] = width
        writes = description.get("writes", {})
        self.write_only: list[int] = writes.get("write_only", [])
        self._fixed: dict[int, int] = dict(writes.get("fixed_bits", []))

    def lists(self, register: int) -> bool:
        return register in self._fields

    def exists(self, register: int) -> bool:
        if register not in self._fields:
            self._violate("unknown_register", f"no field is in register {register:#x}")
        return register in self._fields

    def code(self, name: str, place: int) -> int:
        return self._codes[name][place] if name in self._codes else place

    def encode(self, register: int, place_of: Callable[[str], int]) -> int:
        fields = self._fields[register]
        return sum(self.code(name, place_of(name)) << low for name, low, _ in fields)

    def decode(self, register: int, data: int) -> dict[str, int]:
        """The settings that a write changes."""
        fields = self._fields[register]
        unnamed = data & ~sum(mask << low for _, low, mask in fields)
        if unnamed != self._fixed.get(register, 0) and not self._any_bits:
            self._violate(
                "unnamed_bits", f"register {register:#x} gets {unnamed:#x} beside its fields"
            )
        writable = [field for field in fields if field[0] not in READ_ONLY]
        if not writable:
            self._violate("read_only", f"register {register:#x} cannot be written")
        places = {}
        for name, low, mask in writable:
            code, codes = data >> low & mask, self._codes.get(name, range(len(VALUES[name])))
            if code in codes:
                places[name] = codes.index(code)
            else:
                self._violate("bad_code", f"{name} has no code {code}")
        return places
