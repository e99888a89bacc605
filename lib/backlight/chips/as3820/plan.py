"""What the AS3820's rules add to a plan."""

from backlight.board.plan import Plan


class As3820Plan(Plan):
    clock: str  # of the PWM: "dpll", "hsync" or "oscillator"
    clock_hz: float
    period: int  # in its clocks
    multiplier: int  # of the DPLL
    longest: int  # the longest delay, in clocks
    full_duty_percent: float
    delays: bytes  # each channel's in clocks, low byte first
    step_ma: float  # of the DAC
    settings: list[bytes]  # each chip's registers by address, but for the DAC and the PWM's counts
    words: list[bytes]  # and with them
    unlisted: list[tuple[int, int]]  # addresses that the datasheet has not, and their bytes
