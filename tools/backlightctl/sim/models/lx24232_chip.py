"""One LX24232 with its LX23108 drivers: registers, main counter and protection."""

from collections.abc import Callable, Mapping
from enum import IntEnum

from backlightctl.sim.models import lx24232_fields as layout
from backlightctl.sim.models.load import Load
from backlightctl.sim.models.lx24232_adc import TEMPERATURE, Adc, temperature_code, voltage_code
from backlightctl.sim.models.lx24232_bus import SystemClock
from backlightctl.sim.models.lx24232_fields import CHANNELS
from backlightctl.sim.models.panel import Output

CYCLE = 4096  # counts
COUNTER_TOP = 8192
ALWAYS_ON = 4095
LEAST_CYCLE_CLKS = 1024  # not the chip's: keeps a CNT_WRAP_VAL near 0 from stalling a simulation
BOND_OHM = 0.08
MOST_MA = 200
LEAST_PWM_HZ = 50  # the top, 2 kHz, follows from the fastest CLK
SHORT_V = 8.8
SURGE_V = 12.0  # on a drain with an over-voltage fault
SETTLING_US = 5
CONVERSION_US = 2


class Step(IntEnum):
    """How far the "Recommended Start-Up Sequence" has come."""

    RESET = 0
    CONFIGURED = 1
    PHASED = 2
    ZEROED = 3
    WRAPPED = 4


class Chip:
    def __init__(
        self,
        index: int,
        clk: SystemClock,
        load: Load,
        rsense_ohm: float,
        violate: Callable[[str, str], None],
        flagged: Callable[[], None],
    ) -> None:
        self._first_string = index * CHANNELS
        self._clk = clk
        self._load = load
        self._ma_per_code = 1 / (0.7168 * (rsense_ohm + BOND_OHM))  # Eq. 6
        self._violate = violate
        self._flagged = flagged
        self.sinks = 1  # LX23108 channels that are wired to each string
        self.temperature_c = 45.0
        self.hot: set[int] = set()  # channels whose FET is past 180 °C
        self.surged: set[int] = set()  # channels with a whole string, and SURGE_V on the drain
        self.dead = False
        self.reset_values: Mapping[str, int] = {}  # those that are not as in the tables
        self.reset(expected=True)

    def reset(self, expected: bool) -> None:
        """The host cannot keep to the start-up order after a reset that it does not expect."""
        self.fields = {**layout.reset_values(layout.REGISTERS), **self.reset_values}
        self.duties = self.phases = self._next_phases = (0,) * CHANNELS
        self.waiting: tuple[int, ...] | None = None  # duty values in the shift register
        self.adc = Adc(self.fields, self._read, self._flagged)
        self._tripped: set[int] = set()
        self._step = Step.RESET
        self._order_matters = expected
        self._zero_clk = self._clk.count()
        self._sampled_to = self._unscanned = 0.0
        self._plan_wrap()

    @property
    def enabled(self) -> int:
        """A bit for each channel that may light."""
        return 0 if self.fields["sleep_mode"] else self.fields["glb_prten"]

    @property
    def current_ma(self) -> float:
        return self.fields["glb_curr"] * self._ma_per_code * self.sinks

    @property
    def cycle_clks(self) -> int:
        return CYCLE * self._divider()

    def driven(self, channel: int) -> bool:
        """Whether the channel's FET conducts at some time in the cycle."""
        pulsed = self.enabled >> channel & 1 and self.duties[channel]
        return bool(pulsed) and channel not in self._tripped and channel not in self.hot

    def output(self, channel: int) -> Output:
        code = self.duties[channel]
        broken = self._first_string + channel in self._load.open
        if broken or not self._load.powered or not self.driven(channel):
            duty = 0.0
        elif code == ALWAYS_ON:
            duty = 1.0
        elif self._clk.hz:
            duty = code / CYCLE
        else:  # the pin stays as it was when CLK stopped
            duty = float((self._counter() - self.phases[channel]) % CYCLE < code)
        return Output(code, duty, self.current_ma)

    def take_config(self, word: int, check: bool) -> None:
        count = self._counter()
        self.fields.update(layout.unpack(layout.CONFIGURATION, word))
        self._zero_clk = self._clk.count() - count * self._divider()
        self._plan_wrap()
        if self._step == Step.RESET and not self.fields["glb_prten"]:
            self._step = Step.CONFIGURED
        if check:
            self._check_config()

    def flip(self, name: str, bit: int) -> None:
        low, _, _ = layout.CONFIGURATION[name]
        word = 0
        for each, (place, _, _) in layout.CONFIGURATION.items():
            word |= self.fields[each] << place
        self.take_config(word ^ 1 << low + bit, check=False)

    def take_phases(self, word: int) -> None:
        self._next_phases = layout.channel_values(word)
        if self._step == Step.CONFIGURED:
            self._step = Step.PHASED

    def take_duties(self, word: int, check: bool) -> tuple[int, ...]:
        """Guess: the control bits act now, and only the duty values wait for the wrap."""
        fields = self.fields
        fields.update(layout.unpack(layout.CONTROL, word))
        self.waiting = duties = layout.channel_values(word)
        self.adc.command()
        if fields["glb_clr_err"]:
            self._tripped &= self.hot
            self.adc.clear_errors(self.hot)
        fields["glb_clr_err"] = fields["adc_rfvdmin"] = 0
        self._plan_wrap()
        if self._step == Step.PHASED and not any(duties) and not fields["vsync_mode"]:
            self._step = Step.ZEROED
        if check:
            self._check_duties(duties)
        return duties

    def wrap(self, at_clk: float, load_duties: bool) -> None:
        self._unscanned += (at_clk - self._zero_clk) / self._divider()
        # Early wraps do not hurry the ADC: it takes about a cycle of counts for each round.
        if self._unscanned > CYCLE * 0.8 and not self.fields["sleep_mode"]:
            self._unscanned = 0.0
            self.sample(COUNTER_TOP)
            self.adc.scan(self._conversions_per_cycle())
        self._zero_clk, self._sampled_to = at_clk, 0.0
        self._plan_wrap()
        self.phases = self._next_phases
        if load_duties and self.waiting is not None:
            self.duties = self.waiting
            if self._step == Step.ZEROED and not any(self.duties):
                self._step = Step.WRAPPED
        self.protect()

    def sample(self, count: float | None = None) -> None:
        """Run ADC1 and ADC2 up to `count`, or to now. They sample as an on-time ends (Fig. 20)."""
        count = self._counter() if count is None else count
        for converter in self.adc.converters:
            channel, moment = converter.channel, 0
            if channel < CHANNELS:
                moment = self.phases[channel] + self.duties[channel] - self.fields["adc_on_dly"]
            if self._sampled_to <= moment % CYCLE < count:
                self.adc.convert(converter)
        self._sampled_to = count

    def protect(self) -> None:
        """The LX23108's own protection: see GLB_TMP_OV in Table 7."""
        if self.dead:
            return
        stressed = set(self.hot)
        for channel in self.surged | {string - self._first_string for string in self._load.shorted}:
            if 0 <= channel < CHANNELS and self.driven(channel):
                if self._drain_v(channel) > SHORT_V:
                    stressed.add(channel)
        for channel in stressed:
            self.adc.stress(channel)
        if not self.fields["glb_tmp_ov"]:
            self._tripped |= stressed

    def _drain_v(self, channel: int) -> float:
        if channel in self.surged and self._load.powered:
            return SURGE_V
        return self._load.drain_v(self._first_string + channel)

    def _divider(self) -> int:
        return self.fields["pwm_frdiv"] + 1

    def _counter(self) -> float:
        return (self._clk.count() - self._zero_clk) / self._divider()

    def _plan_wrap(self) -> None:
        limit = self.fields["cnt_wrap_val"] + 1 if self.fields["vsync_mode"] else CYCLE
        clks = max(limit * self._divider(), LEAST_CYCLE_CLKS)
        if self._clk.count() - self._zero_clk > clks:
            # Already past it, so the 13 bits run out: step 4's "maximum two PWM frames".
            clks = COUNTER_TOP * self._divider()
        self.wrap_clk = self._zero_clk + clks

    def _conversions_per_cycle(self) -> int:
        """N, under ADC_ON_DLY in Table 7."""
        each_clks = self.fields["adc_vdsta"] + CONVERSION_US * self._clk.hz / 1e6
        return max(1, int(self.fields["adc_on_dly"] * self._divider() / max(1, each_clks)))

    def _read(self, channel: int) -> int | None:
        fields = self.fields
        if channel == TEMPERATURE and not fields["sleep_mode"]:
            return temperature_code(self.temperature_c)
        wanted = (self.enabled & ~fields["adc_skip"]) >> channel & 1
        if not wanted or self.duties[channel] <= fields["adc_on_dly"]:
            return None
        return voltage_code(self._drain_v(channel))

    def _check_config(self) -> None:
        fields, violate = self.fields, self._violate
        if fields["dbl_psel_clk"] not in (0x4E, 0xB4):
            violate("dbl_psel_clk", f"{fields['dbl_psel_clk']:#x} is not 0x4e or 0xb4 (Table 7)")
        if fields["sync_out_func"] or fields["read_mode"]:
            violate("internal_bits", "GLB_CCR bits 4 to 6 must be low (Table 7)")
        if not fields["glb_prten"]:
            return
        if self._step != Step.WRAPPED and self._order_matters:
            violate("start_up", f"channels enabled without start-up step {self._step + 1}")
        if (sink_ma := self.current_ma / self.sinks) > MOST_MA:
            violate("over_current", f"{sink_ma:.1f} mA; an LX23108 takes {MOST_MA}")
        if self.sinks > 1 and fields["dbl_psel_clk"] != 0xB4:
            violate("dbl_psel_clk", "more than four LX23108s need 0xb4 (Table 7)")
        if (pwm_hz := self._clk.hz / self.cycle_clks) < LEAST_PWM_HZ:
            violate("pwm_rate", f"{pwm_hz:.1f} Hz; needs 50 (Electrical Characteristics)")
        if fields["adc_vdsta"] < int(SETTLING_US * self._clk.hz / 1e6):
            violate("adc_settling", f"ADC_VDSTA {fields['adc_vdsta']} is under 5 µs (Table 7)")

    def _check_duties(self, duties: tuple[int, ...]) -> None:
        fields = self.fields
        for name in ("adc_data1_ch", "adc_data2_ch"):
            if fields[name] > TEMPERATURE:
                self._violate("adc_channel", f"{name} is {fields[name]}; 32 at most (Table 3)")
        measured, least = self.enabled & ~fields["adc_skip"], fields["adc_on_dly"]
        brief = [n for n, duty in enumerate(duties) if duty <= least and measured >> n & 1]
        if brief:
            self._violate("adc_skip", f"channels {brief} have duty <= {least}, unskipped (Table 3)")
