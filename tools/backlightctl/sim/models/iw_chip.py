"""One iW chip behind its SPI interface: start-up, register writes and LED outputs.

Guesses, where the datasheets are silent or their figures are missing:
- the times below, and the VDAC and IDAC values that calibration finds;
- a setting takes effect at once; only the control and brightness words wait for VSYNC;
- soft_rst clears itself, keeps latched faults, and the host must then set the chip up again;
- a shutdown for missing VSYNC keeps the registers and ends at the next pulse.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING

from backlightctl.sim.models import iw_supply
from backlightctl.sim.models.iw_faults import INTERRUPTS, Protection
from backlightctl.sim.models.iw_settings import Settings
from backlightctl.sim.models.iw_window import Window
from backlightctl.sim.models.panel import Output
from backlightctl.sim.wires import Alarm

if TYPE_CHECKING:
    from backlightctl.sim.models.iw_panel import IwPanel

INIT_NS = 5_000_000
CALIBRATION_NS = 60_000_000  # half in scanning mode, then half in local dimming (§9.2)
BYPASS_NS = 2_000_000
MISSING_VSYNC_NS = 100_000_000  # §12.2
FREE_RUN_PERIODS = 2.5  # with no VSYNC for this long, the PWM period takes its place
SETTLE_FRAMES = 4  # §12.1 gives a change this long
MIN_CALIBRATION_DUTY = 0.0625  # §9.2
CALIBRATED_VDAC = {"vdac_ld": 0x90, "vdac_sc": 0x70}
STATUS_WORDS = {0x0C1, 0x101}  # which the iW7023 lets the host write


class Phase(Enum):
    OFF = auto()
    WAKING = auto()
    SETUP = auto()  # init_done is set
    ARMED = auto()  # calibration starts at the next VSYNC
    CALIBRATING = auto()
    RUNNING = auto()


class Chip:
    phase: Phase
    window: Window

    def __init__(self, panel: "IwPanel", index: int) -> None:
        self.panel = panel
        self.index = index
        self.registers = panel.new_registers()
        self.protection = Protection(self.registers, panel.CHANNELS, panel.note_flag)
        self.calibrations = 0  # those that have ended, a bypass not counted
        self.dead = False
        self.hot = False
        self._part = panel.PART
        self._clock = panel.clock
        self._alarms: dict[str, Alarm] = {}
        self.reset(powered=False)

    def reset(self, powered: bool, excused: bool = False, keep: bool = False) -> None:
        """`excused`: the host cannot know, so the order is not judged until cali_done.

        `keep`: the settings survive, and only the status is lost.
        """
        self.excused = excused
        self.registers.reset(self._part.writable - STATUS_WORDS if keep else frozenset())
        self.protection.reset()
        self._pll_pulses = 0
        self._shown = self.registers.words[: self._part.channels + 1]
        self._restart(powered and not self.dead)

    def refit(self) -> None:
        """Take the panel's register map and reset values, as at power-on."""
        self.registers = self.protection.registers = self.panel.new_registers()
        self.reset(powered=self.phase is not Phase.OFF)

    def flip(self, register: int | str, bit: int) -> None:
        registers = self.registers
        enabled = registers["ch_en"]
        registers.flip(register, bit)
        if channels := enabled ^ registers["ch_en"]:
            self.protection.wanted ^= channels
            self.protection.enable_channels()
        self._apply_settings()
        self.panel.update_fault_pin()

    def pin_v(self) -> float:
        """Across the sink of the string that needs most, with `vdac_follows_current`."""
        return iw_supply.pin_v(*self._supply())

    def heat(self, hot: bool) -> None:
        """§10: dark while too hot, then a new calibration without the host's help."""
        self.hot = hot
        if self.phase in (Phase.OFF, Phase.WAKING) or hot == self.registers["ot"]:
            return
        self.registers["ot"] = hot
        if hot:
            self.excused = True
            if self.phase is not Phase.SETUP:
                self._cancel("phase")
                self.phase = Phase.ARMED
            self.protection.flag("ot")
        else:
            self.registers["cali_done"] = 0

    def vsync(self) -> None:
        if self.phase is Phase.OFF:
            return
        now = self._pulse_ns = self._clock.now
        settings = self._settings
        self.window.pulse(now, settings.vsync_hz, settings.td0_ns(self.panel.oscillator_hz))
        self._pll_pulses = self._pll_pulses + 1 if settings.pll else 0
        if self._driving():
            self.protection.end_period(now, self._lit, self.phase is Phase.CALIBRATING)
            self._judge_settings()
        self._shut_down = False
        if self.phase is Phase.ARMED and not self.hot:
            self._start_calibration()
        self._latch()

    def judges_window(self) -> bool:
        return self.phase is Phase.RUNNING and not self._settings.direct

    def write(self, addresses: Sequence[int], values: Sequence[int]) -> bool:
        """Take one transfer's words. False if the chip is not yet awake."""
        registers, words = self.registers, self.registers.words
        if self.phase is Phase.WAKING:
            # The host may clear soft_rst without waiting.
            if not self._soft_reset or not all(registers.holds(a, "soft_rst") for a in addresses):
                if not self.excused:
                    detail = f"a write to {addresses[0]:#05x} (§16)"
                    self.panel.violate(self.index, "write_before_init", detail)
                return False
        changed, code_mask = False, (1 << self._part.code_bits) - 1
        for address, value in zip(addresses, values, strict=True):
            if address <= self._part.channels:
                words[address] = value & code_mask
            elif address in self._part.writable:
                changed |= self._write_setting(address, value)
            elif address not in self._part.read_only and self.panel.unlisted_reads_back:
                words[address] = value
        if changed:
            self._apply_settings()
        if addresses[0] > self._part.channels:
            if registers.get("soft_rst"):
                self._restart(powered=True, soft=True)
            self.panel.update_fault_pin()
        elif "latch" not in self._alarms:
            self._latch_without_vsync(first=True)
        return True

    def outputs(self) -> list[Output]:
        settings, outputs = self._settings, []
        carried_ma: float = settings.set_ma[self._mode()]
        if self._on_own_supply():
            carried_ma *= iw_supply.carried_share(*self._supply())
        for channel, code in enumerate(self._shown[1:]):
            # Current cannot flow in an open string, whatever the chip does.
            if self._lit(channel) and channel not in self.protection.broken["open"]:
                gain = settings.gain(self._idac(channel))
                outputs.append(Output(code, self._duty(code, gain), carried_ma * gain))
            else:
                outputs.append(Output(code, 0.0, 0.0))
        return outputs

    def _restart(self, powered: bool, soft: bool = False) -> None:
        for name in list(self._alarms):
            self._cancel(name)
        for name in ("soft_rst", "init_done", "cali_done", "ot"):
            self.registers.put(name, 0)
        self.phase = Phase.WAKING if powered else Phase.OFF
        self.window = Window()
        self._soft_reset = soft
        self._unwritten = set(self._part.one_time)
        self._pulse_ns = self._clock.now
        self._shut_down = False
        self._calibration_mode = 1
        self._apply_settings()
        if powered:
            self._after("phase", INIT_NS, self._wake)

    def _wake(self) -> None:
        self.phase = Phase.ARMED if self.registers.get("sw_init_byp") else Phase.SETUP
        self.registers["init_done"] = 1
        self.heat(self.hot)
        if "mis_vsync_int_src" in self.registers.fields:
            self._after("watchdog", MISSING_VSYNC_NS, self._check_vsync)

    def _write_setting(self, address: int, value: int) -> bool:
        """True if the write changed a setting."""
        registers, words = self.registers, self.registers.words
        before = words[address]
        if not self.panel.unnamed_bits_read_back:
            value &= registers.named_bits(address)
        if registers.holds(address, f"{INTERRUPTS[0]}_int_src"):
            words[address] &= ~value
            return False
        for name in CALIBRATED_VDAC:
            if registers.holds(address, name):
                found = registers[name]
                words[address] = value
                if self.phase is Phase.RUNNING and not registers[f"ld_{name}"]:
                    registers[name] = found  # read-only without its load bit (§12.2)
                break
        else:
            words[address] = value
        if registers.holds(address, "ch_en"):
            self.protection.wanted = value
            self.protection.enable_channels()
        if self.phase is Phase.SETUP:
            self._unwritten.discard(address)
            complete = address == self._part.last_delay and not self._unwritten
            if complete or registers.get("sw_init_byp"):
                self.phase = Phase.ARMED
        return words[address] != before

    def _apply_settings(self) -> None:
        registers = self.registers
        self._settings = Settings(self._part, registers, self._shown[0], self.panel.highest_idac)
        self._frames_stood = 0
        self._reported: set[str] = set()
        if self.phase is Phase.RUNNING:
            for channel in range(self._part.channels):
                registers[f"idac{channel + 1}"] = self._idac(channel)
            if self._settings.tracking and self.panel.vdac_follows_current:
                self._find_vdacs()
            vdac, _ = self._supply()
            for name in ("vdac", "vdac1", "vdac2"):
                registers.put(name, vdac)
        self._note_peak()

    def _start_calibration(self) -> None:
        self.phase = Phase.CALIBRATING
        self.protection.enable_channels()
        self._calibration_mode = 1
        frames, needed = self._pll_pulses - 1, self.panel.pll_frames
        if self._settings.pll and frames < needed and not self.excused:
            detail = f"calibration began after {frames} frames on the PLL, which needs {needed}"
            self.panel.violate(self.index, "pll_unlocked", detail)
        if self._settings.bypass:
            self._after("phase", BYPASS_NS, self._end_calibration)
        else:
            self._after("phase", CALIBRATION_NS // 2, self._calibrate_local_dimming)

    def _calibrate_local_dimming(self) -> None:
        self._calibration_mode = 0
        self._note_peak()
        self._after("phase", CALIBRATION_NS // 2, self._end_calibration)

    def _end_calibration(self) -> None:
        if not self._settings.bypass:
            self.protection.end_calibration()
            self._find_vdacs()
            self.calibrations += 1
        self.phase = Phase.RUNNING
        self.excused = False
        self.registers["cali_done"] = 1
        stood, reported = self._frames_stood, self._reported
        self._apply_settings()
        self._frames_stood, self._reported = stood, reported  # the host changed nothing

    def _find_vdacs(self) -> None:
        for (name, code), ma in zip(CALIBRATED_VDAC.items(), self._settings.set_ma, strict=True):
            if not self.registers[f"ld_{name}"]:
                follows = self.panel.vdac_follows_current
                self.registers[name] = iw_supply.calibrated_code(ma) if follows else code

    def _supply(self) -> tuple[int, int]:
        """The VDAC and the set current of the mode in effect."""
        scanning = self._settings.scanning
        return self.registers["vdac_sc" if scanning else "vdac_ld"], self._settings.set_ma[scanning]

    def _on_own_supply(self) -> bool:
        """A VDAC that the host has fixed is for its real LEDs, which ours cannot judge."""
        fixed = self.registers["ld_vdac_sc" if self._settings.scanning else "ld_vdac_ld"]
        return self.panel.vdac_follows_current and self.phase is Phase.RUNNING and not fixed

    def _check_vsync(self) -> None:
        wait_ns = self._pulse_ns + MISSING_VSYNC_NS - self._clock.now
        if wait_ns <= 0 and not self._settings.direct:
            self._shut_down = bool(self.registers["mis_vsync_sd_en"])
            if not self.registers["mis_vsync_int_src"]:
                self.protection.flag("mis_vsync")
        self._after("watchdog", wait_ns if wait_ns > 0 else MISSING_VSYNC_NS, self._check_vsync)

    def _latch(self) -> None:
        control, self._shown = self._shown[0], self.registers.words[: len(self._shown)]
        if control != self._shown[0]:
            self._apply_settings()
        self._note_peak()

    def _latch_without_vsync(self, first: bool = False) -> None:
        if self._shown == self.registers.words[: len(self._shown)]:
            return
        absent_ns = self._pulse_ns + FREE_RUN_PERIODS * 1e9 / self._settings.vsync_hz
        wait_ns = max(absent_ns - self._clock.now, 1e9 / self._settings.pwm_hz if first else 0)
        if wait_ns >= 1:
            self._after("latch", int(wait_ns), self._latch_without_vsync)
        else:
            self._latch()

    def _judge_settings(self) -> None:
        self._frames_stood += 1
        if self._frames_stood > SETTLE_FRAMES:
            average_ma = self._average_ma()
            rules = [*self._settings.broken_rules(average_ma)]
            if average_ma and self._on_own_supply():
                rules += iw_supply.broken_rules(*self._supply())
            for rule, detail in rules:
                if rule not in self._reported:
                    self._reported.add(rule)
                    self.panel.violate(self.index, rule, detail)

    def _note_peak(self) -> None:
        if not self._driving():
            return
        panel = self.panel
        peak_ma, average_ma = self._settings.peak_ma(self._mode()), self._average_ma()
        if peak_ma > panel.peak_ma or average_ma > panel.peak_average_ma:
            if any(map(self._lit, range(self._part.channels))):
                panel.peak_ma = max(panel.peak_ma, peak_ma)
                panel.peak_average_ma = max(panel.peak_average_ma, average_ma)

    def _average_ma(self) -> float:
        """The worst case: the brightest code, on a channel at the top of the adaptive range."""
        settings = self._settings
        gain = settings.gain(settings.idac_steps)
        return settings.set_ma[self._mode()] * gain * self._duty(max(self._shown[1:]), gain)

    def _mode(self) -> int:
        calibrating = self.phase is Phase.CALIBRATING
        return self._calibration_mode if calibrating else self._settings.scanning

    def _driving(self) -> bool:
        if self.phase is Phase.CALIBRATING:
            return not (self._shut_down or self._settings.bypass)
        return self.phase is Phase.RUNNING and not self._shut_down

    def _lit(self, channel: int) -> bool:
        enabled = self._driving() and self.protection.enabled >> channel & 1
        return bool(enabled) and self._duty(self._shown[channel + 1]) > 0

    def _duty(self, code: int, gain: float = 1.0) -> float:
        if self.phase is Phase.CALIBRATING:
            duty = max(code / (1 << self._part.code_bits), MIN_CALIBRATION_DUTY)
            return (duty / 2 if self._calibration_mode else duty) / gain
        if self._settings.direct:
            return self.panel.vsync_duty() / gain
        return self._settings.duty(code, gain)

    def _idac(self, channel: int) -> int:
        """The strings' forward voltages are spread so as to use the whole adaptive range."""
        return channel % (self._settings.idac_steps + 1)

    def _after(self, name: str, delay_ns: int, action: Callable[[], None]) -> None:
        def fire() -> None:
            del self._alarms[name]
            action()

        self._alarms[name] = self._clock.call_at(self._clock.now + delay_ns, fire)

    def _cancel(self, name: str) -> None:
        if alarm := self._alarms.pop(name, None):
            alarm.cancel()
