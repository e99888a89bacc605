"""What an iW chip's registers mean in Hz and mA, and the rules that tie them together."""

from collections.abc import Iterator

from backlightctl.sim.models.iw_registers import Part
from backlightctl.sim.models.registers import Registers

MASTER_CLOCK_HZ = 2_457_600
MAX_PWM_HZ = 2400
FULL_RESOLUTION_HZ = 480  # above it, the PWM has 10 bits (§7)


class Settings:
    """A snapshot of the registers, with the control word that is in effect."""

    def __init__(self, part: Part, registers: Registers, control: int, highest_idac: int) -> None:
        self._part = part
        written, registers.words[0] = registers.words[0], control
        self.scanning = registers["dim_mode"]
        self._temperature_factor = 1.0
        if registers["temp_trk_en"]:
            self._temperature_factor = part.temperature_factor(registers["led_temp_comp"])
        registers.words[0] = written

        base_hz = (120, 100, 96, 120)[registers["tv_mode"]]
        self.vsync_hz = base_hz * (1, 2, 4, 1)[registers["vsync_cfg"]]
        self.pwm_hz = base_hz * (registers["pwm_freq"] + 1)
        self.td0 = registers["td0"]
        self._td_dg1 = registers["td_dg1"]
        self._own_clock = not (registers.get("clk_sel") or registers.get("ext_clk_en"))
        self.pll = registers.get("clk_sel") == 3
        self.direct = registers.get("direct_pwm")
        self.bypass = registers["cali_cfg"]
        self._cali_time_step = registers["cali_time_step"]

        # Indexed by dim_mode.
        self.set_ma = [part.current_ma(registers, registers[name]) for name in ("iset", "siset")]
        adaptive = registers["apt_sw_en"]
        self.idac_steps = min(highest_idac, (6, 12, 15, 15)[registers["apt_sw_cfg"]] * adaptive)
        self.idac_percent = 2 if registers.get("idac_hf_en") else 4
        self.tracking = adaptive and registers["otf_apt_en"]  # §9.4
        self._luminance = (1.0, 0)
        if registers["lum_trk_en"]:
            self._luminance = (registers["lu_c1"] / 1024, registers["lu_c0"])

        # §14: whole PWM periods. That there is at least one is a guess, and the worse case.
        percent = min(100, 20 + 4 * registers["scan_duty"])
        periods = max(1, (percent * self.pwm_hz + 50 * self.vsync_hz) // (100 * self.vsync_hz))
        self._scan_share = min(1.0, periods * self.vsync_hz / self.pwm_hz) if self.scanning else 1.0

    def td0_ns(self, oscillator_hz: float) -> float:
        clock_hz = oscillator_hz if self._own_clock else MASTER_CLOCK_HZ
        return self.td0 * self._part.delay_clocks * 1e9 / clock_hz

    def peak_ma(self, scanning: int) -> float:
        """The worst case: a channel at the top of the adaptive range."""
        return self.set_ma[scanning] * (100 + 4 * self.idac_steps) / 100

    def gain(self, idac: int) -> float:
        return 1 + idac * self.idac_percent / 100

    def duty(self, code: int, gain: float = 1.0) -> float:
        """§12.3, for a channel that carries `gain` times the set current (Eq. 9.2 and 9.3)."""
        bits = self._part.code_bits
        if self.pwm_hz > FULL_RESOLUTION_HZ:
            code, bits = code >> (bits - 10), 10
        share = code / (1 << bits) / self._temperature_factor
        if gain > 1:
            slope, offset = self._luminance
            light = slope * self.set_ma[self.scanning]  # guess: Eq. 9.1 takes mA
            share *= (light + offset) / (light * gain + offset) if light else 1
        return min(1.0, share) * self._scan_share

    def broken_rules(self, average_ma: float) -> Iterator[tuple[str, str]]:
        """Each rule's name and detail. `average_ma` is that of the brightest channel."""
        part, set_ma, pwm_hz = self._part, self.set_ma[self.scanning], self.pwm_hz
        if self.td0 > self._td_dg1:
            yield "td0_order", f"td0 is {self.td0}, above td_dg1 at {self._td_dg1} (§12.2)"
        # The iW7032's §12.2 says the opposite, against its own example in §14.
        if pwm_hz < self.vsync_hz:
            yield "pwm_too_slow", f"PWM at {pwm_hz} Hz, VSYNC at {self.vsync_hz} Hz (§12.2)"
        if pwm_hz > MAX_PWM_HZ:
            yield "pwm_too_fast", f"PWM at {pwm_hz} Hz, above {MAX_PWM_HZ} Hz (§7)"
        if not self.bypass and self._cali_time_step != (pwm_hz <= 500):
            yield "cali_time_step", f"{self._cali_time_step} with PWM at {pwm_hz} Hz (§12.2)"
        peak_ma, max_peak_ma = self.peak_ma(self.scanning), part.max_peak_ma[self.scanning]
        if set_ma > part.max_set_ma:
            yield "peak_current", f"{set_ma} mA is set, above {part.max_set_ma} mA (§6)"
        elif peak_ma > max_peak_ma:
            yield "peak_current", f"adaptive peak of {peak_ma:g} mA, above {max_peak_ma} mA (§7)"
        if round(average_ma, 6) > part.max_average_ma:
            yield "average_current", f"{average_ma:.1f} mA, above {part.max_average_ma} mA (§12.2)"
