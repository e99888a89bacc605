"""The AS3820's fields that the board's wiring and its keys for faults settle."""

from backlight.board.kinds import Refusal
from backlight.chips.as3820.registers import DACREF_MV, FIELDS, RESET_VALUES, SIZE, set_field

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.as3820.plan import As3820Plan

TRANSIENT = True


def settings(cfg: Settings, plan: As3820Plan) -> None:
    if cfg["drive.short_test_ms"] and not cfg["drive.feedback"]:
        message = "the test lowers the supply, which needs drive.feedback; give 0"
        raise Refusal("drive.short_test_ms", message)
    # DACref is the lowest that reaches the limit, so no change of current moves it.
    rset_ohm = cfg["drive.rset_ohm"]
    dacref = int(cfg["limits.max_current_ma"] * rset_ohm > DACREF_MV[0] * 1023 / 1024)
    plan.step_ma = DACREF_MV[dacref] / 1024 / rset_ohm
    dcdcen, comparators = cfg["drive.dcdcen"], cfg["drive.short_comparators"]
    in_step = cfg["vsync.on_loss"] == "dark"
    words = bytearray([RESET_VALUES.get(address, 0) for address in range(SIZE)])
    for name, value in (
        ("open_en", 1),
        ("autotoff_open", cfg["drive.disconnect_open"]),
        ("short_cmp_en", comparators * (2 if dcdcen else 3)),
        ("comp_level", cfg["drive.short_v"] - 2),
        ("mode3d_config", 2 * comparators),
        ("dcdcen_config", 1 if dcdcen else 2 * comparators),
        ("dcdcen", dcdcen),
        ("dacref", dacref),
        ("pll_per_sel", plan.clock == "dpll"),
        ("clocksrc1", plan.clock == "dpll"),
        ("clocksrc0", plan.clock == "hsync"),
        ("vsyncdet", in_step),
        ("vsyncedge", cfg["vsync.edge"] == "falling"),
        ("update_mode", in_step),
    ):
        set_field(words, FIELDS[name], int(value))
    found = []
    for first in range(0, len(plan.zone_of), 16):
        used = sum((plan.zone_of[first + each] < plan.zones) << each for each in range(16))
        for name in ("curr", "fb_on"):
            set_field(words, FIELDS[name], used)
        found.append(bytes(words))
    plan.settings = found
