"""The LED supply that an iW chip trims through its VDAC (§9.2). The slopes are made up."""

CALIBRATED_V = 0.6  # on the pin of the string that needs most (§10)
LEAST_V = 0.5  # §6
HEATED_V = 1.0
STRING_OHM = 24  # a string's forward voltage rises with its current
VOLTS_PER_CODE = 0.04  # and code 0 is the highest voltage
CODE_AT_0_MA = 180


def calibrated_code(current_ma: float) -> int:
    return max(0, int(CODE_AT_0_MA - current_ma * STRING_OHM / 1000 / VOLTS_PER_CODE))


def pin_v(code: int, current_ma: float) -> float:
    """What would be left for the sink, if the whole current flowed."""
    return CALIBRATED_V + (CODE_AT_0_MA - code) * VOLTS_PER_CODE - current_ma * STRING_OHM / 1000


def carried_share(code: int, current_ma: float) -> float:
    """How much of its current a string gets: less than 1 when it is starved."""
    missing_ma = (LEAST_V - pin_v(code, current_ma)) * 1000 / STRING_OHM
    return max(0.0, 1 - missing_ma / current_ma) if missing_ma > 0 and current_ma else 1.0


def broken_rules(code: int, current_ma: float) -> list[tuple[str, str]]:
    volts = pin_v(code, current_ma)
    if LEAST_V <= volts <= HEATED_V:
        return []
    detail = f"VDAC {code} leaves {volts:.2f} V on the sinks at {current_ma} mA (§6, §9.2)"
    return [("starved" if volts < LEAST_V else "heated", detail)]
