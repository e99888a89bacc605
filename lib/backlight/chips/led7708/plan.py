"""What the LED7708's rules add to a plan."""

from backlight.board.plan import Plan


class Led7708Plan(Plan):
    gsck_hz: float
    full_duty_percent: float
    latencies: list[int]  # for each chip, in clocks of GSCK
    gain: int  # CGRS and ADJ together
    packed: bool  # a chip's levels go in one transfer, and not in 16
    words: list[int]  # DEVCFG0, DEVCFG1 and CHSEL, but for what differs from chip to chip
    status_at: list[int]  # by register, the bit of continuous status at which it starts
