"""A description's register fields, and what may be written to them."""

from backlight.chips.driver import managed, read_only
from backlight.chips.wh5097d.registers import CURRENTS, RANGES_MA, READ_ONLY, VALUES
from backlight.errors import Error, whole

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.wh5097d.plan import Wh5097dPlan

TRANSIENT = True

_MANAGED = {
    "enable": "on, off or clear",
    "current_range": "current, or config drive.range_ma",
    "multiplier": "config drive.pwm_hz",
    "scan": "mode",
    "scan_rows": "mode",
}


def current_ma(plan: Wh5097dPlan, place: int) -> float:
    top = RANGES_MA[plan.range]
    low = 0 if plan.from_zero else top / 10
    return low + (top - low) * place / plan.top


class Fields:
    def __init__(self, cfg: Settings, plan: Wh5097dPlan) -> None:
        self._fixed = plan.fixed  # which is not there if the description was refused
        self._cfg, self._plan = cfg, plan
        self.fields: dict[str, list[int]] = cfg["drive.protocol"]["registers"]
        self.codes: dict[str, list[int]] = cfg["drive.protocol"].get("codes", {})

    def count(self, name: str) -> int:
        """How many of its values a field reaches."""
        if name in self.codes:
            return len(self.codes[name])
        return min(VALUES[name], 1 << self.fields[name][2])

    def inside(self, register: int) -> list[str]:
        """The settings that a register holds."""
        fields = self.fields
        return [name for name in fields if fields[name][0] == register and name not in READ_ONLY]

    def mask(self, register: int) -> int:
        return sum(self.with_code(name, 0, -1) for name in self.inside(register))

    def code(self, name: str, word: int) -> int:
        _, low, width = self.fields[name]
        return word >> low & (1 << width) - 1

    def with_code(self, name: str, word: int, code: int) -> int:
        _, low, width = self.fields[name]
        mask = (1 << width) - 1 << low
        return word & ~mask | code << low & mask

    def with_place(self, name: str, word: int, place: int) -> int:
        return self.with_code(name, word, self.codes[name][place] if name in self.codes else place)

    def word(self, register: int, places: dict[str, int]) -> int:
        """A register with these fields set, and its others at their first value."""
        word = self._fixed.get(register, 0)
        for name in self.inside(register):
            word = self.with_place(name, word, places.get(name, 0))
        return word

    def find(self, name: str | int) -> int | None:
        """The register that a field or an address means, if the description lists it."""
        for each, field in self.fields.items():
            if name in (each, field[0]):
                return field[0]
        return None

    def changed(self, name: str | int, register: int, before: int, value: int) -> int:
        """A register's word after a raw write, which the limits must allow."""
        label = name if type(name) is str else "register 0x%02x" % register
        if name in READ_ONLY or not self.inside(register):
            raise read_only(label)
        width = self.fields[name][2] if type(name) is str else self._plan.write_bits[1]
        word = whole("the value of " + label, value, 0, (1 << width) - 1)
        if type(name) is str:
            word = self.with_code(name, before, value)
        elif (word ^ before) & ~self.mask(register) and not self._cfg["drive.allow_unlisted"]:
            message = "%s has only the bits 0x%04x; the others need drive.allow_unlisted"
            raise Error("range", message % (label, self.mask(register)))
        for each in self.inside(register):
            if self.place(each, word) < 0:
                codes = self.codes.get(each) or (0, self.count(each) - 1)
                shown = (", " if each in self.codes else " to ").join(map(str, codes))
                raise Error("range", "%s takes only the codes %s" % (each, shown))
        for each in self.inside(register):
            if each in _MANAGED and self.code(each, word) != self.code(each, before):
                raise managed(each, _MANAGED[each])
            peak_ma = current_ma(self._plan, self.place(each, word)) if each in CURRENTS else 0
            limit = self._cfg["limits.max_current_ma"]
            if peak_ma > limit + 1e-3:
                message = "that would drive %.4g mA, and the limit is %g mA"
                raise Error("limit", message % (peak_ma, limit))
        return word

    def place(self, name: str, word: int) -> int:
        """-1 for a code that the description does not list."""
        code, codes = self.code(name, word), self.codes.get(name)
        if codes:
            return codes.index(code) if code in codes else -1
        return code if code < self.count(name) else -1

    def check_unlisted(self, register: int, value: int) -> None:
        """A write to a register that has no field must still fit its packet."""
        widths = self._plan.write_bits
        whole("a register", register, 0, (1 << widths[0]) - 1)
        whole("the value of register 0x%02x" % register, value, 0, (1 << widths[1]) - 1)
