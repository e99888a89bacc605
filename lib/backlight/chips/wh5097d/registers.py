"""The WH5097D's settings (§9), and their places in the registers of a protocol description.

A field's *place* is the index of its value in the datasheet's list. Its *code* is what the
register holds, which is the same unless the description has a [codes] entry.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CHANNELS = 4
TOP_CURRENT = 127
RANGES_MA = (5, 10, 20, 30)  # each starts at a tenth of its top
CURRENTS = ("current1", "current2", "current3", "current4")
VOLTAGES = ("voltage1", "voltage2", "voltage3", "voltage4")
FLAGS = ("open", "short", "over_temperature")
READ_ONLY = FLAGS + VOLTAGES


def current_ma(protocol: dict[str, Any], range_place: int, place: int) -> float:
    top = RANGES_MA[range_place]
    bottom = top / 10 if protocol["scale.current"] == "span" else 0
    return bottom + (top - bottom) * place / TOP_CURRENT


class Registers:
    def __init__(self, fields: dict[str, list[int]], codes: dict[str, list[int]]) -> None:
        self.fields = fields  # [register, lowest bit, width]
        self.codes = codes
        self.writable = self.holding([name for name in fields if name not in READ_ONLY])

    def holding(self, names: Any) -> list[int]:
        """The registers that these fields are in."""
        return sorted({self.fields[name][0] for name in names})

    def inside(self, register: int) -> list[str]:
        return sorted(name for name in self.fields if self.fields[name][0] == register)

    def mask(self, register: int) -> int:
        """The bits that can be written."""
        mask = 0
        for name in self.inside(register):
            if name not in READ_ONLY:
                mask = self.with_code(name, mask, (1 << self.fields[name][2]) - 1)
        return mask

    def code(self, name: str, word: int) -> int:
        _, low, width = self.fields[name]
        return word >> low & (1 << width) - 1

    def place(self, name: str, word: int) -> int:
        """-1 for a code that the description does not list."""
        code, codes = self.code(name, word), self.codes.get(name)
        if codes is None:
            return code
        return codes.index(code) if code in codes else -1

    def with_code(self, name: str, word: int, code: int) -> int:
        _, low, width = self.fields[name]
        return word & ~((1 << width) - 1 << low) | code << low

    def with_place(self, name: str, word: int, place: int) -> int:
        return self.with_code(name, word, self.codes[name][place] if name in self.codes else place)

    def word(self, register: int, places: dict[str, int]) -> int:
        """A register with these fields set, and its others at their first value."""
        word = 0
        for name in self.inside(register):
            if name not in READ_ONLY:
                word = self.with_place(name, word, places.get(name, 0))
        return word
