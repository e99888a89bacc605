"""What the AS3820's rules add to a plan."""

from backlight.board.plan import Plan


class As3820Plan(Plan):
    clock: str  # of the PWM: "dpll", "hsync" or "oscillator"
    clock_hz: float
    period: int  # in its clocks
    multiplier: int  # of the DPLL
    longest: int  # the longest delay, in clocks
    full_duty_percent: float
    words: list[bytes]  # each chip's registers while it is lit, by address
    unlisted: list[tuple[int, int]]  # addresses that the datasheet has not, and their bytes
