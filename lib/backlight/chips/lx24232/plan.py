"""What the LX24232's rules add to a plan."""

from backlight.board.plan import Plan

TYPE_CHECKING = False
if TYPE_CHECKING:
    Rate = tuple[int, float, int]  # PWM cycles in a frame, CLK in Hz, and Eq. 1's divider


class Lx24232Plan(Plan):
    rates: tuple[Rate, Rate | None]  # for local dimming, and for scanning if CLK allows it
    cycles: int
    clk_hz: float
    divider: int
    count_us: float  # of the main counter
    wrap: int  # CNT_WRAP_VAL
    last_phase: int  # the latest that a short frame still reaches
    overrides: dict[str, int]  # [drive.registers]
    settling: int  # the least ADC_VDSTA
    on_dly: int  # ADC_ON_DLY
    search_frames: int  # for the ADC to measure every channel
    current_code: int  # GLB_CURR
    target_mv: float  # for the lowest drain
    phases: bytes  # the packets of Table 5, the farthest chip's first
    values: dict[str, int]  # the fields of Table 7
    trim: int  # GLB_PS_CTRL while the supply loop is off
