"""A chain of LED7708s at their pins, written from the datasheet (revision 1).

Guesses about a chain: the farthest chip's word goes first, and LE covers only the end of
the last word. The `stage` switch says how many clocks lie between a chip's DIN and DOUT.
"""

import math
from collections.abc import Collection, Mapping
from itertools import accumulate
from typing import Any

from backlightctl.errors import ToolError
from backlightctl.sim.models.led7708_chip import RESET_VALUES, Chip
from backlightctl.sim.models.led7708_serial import Serial
from backlightctl.sim.models.led7708_sync import SyncInput, SyncOutput
from backlightctl.sim.models.panel import Burst, Output, Panel
from backlightctl.sim.models.registers import fits
from backlightctl.sim.wires import Alarm, Clock, Net

# Table 12. Every key but the first has two lengths, so these are the length halved.
DATA_LATCH, GLOBAL_LATCH, WRITE_CHSEL, READ_CHSTA, WRITE_DEVCFG, READ_DEVCFG, WRITE_GSLAT = range(7)

STATUS_ORDER_8_5_4 = ("chsta", "chsel", "gslat", "devcfg0", "devcfg1")
STATUS_ORDER_8_8_2 = ("devcfg0", "devcfg1", "chsel", "chsta", "gslat")

MAX_MA = 85  # Table 5
MAX_GSCK_HZ = 25e6
GSCK_PULSE_NS = 20
K_OSC_HZ_OHM = 4e11  # Table 6
GSSY_PULSE_CLOCKS = 2  # §8.6.3
GSCK_GRACE_NS = 2_000_000  # for a host that lowers LREN first, and then stops GSCK
WAKE_NS = 1_000_000  # guess: the chips are deaf for this long after LREN rises
DETECT_NS = 2_000_000  # guess: one round of open and short detection


class Model(Panel):
    CHANNELS = 16
    FAULTS = ("open", "short", "over_temperature", "over_voltage", "reset", "dead")

    SWITCHES = {
        "keeps_registers": bool,
        "ignores_lren": bool,
        "reset_values": dict,
        "left_with": dict,
        "stage": ("by_key", "by_format", "fixed"),
        "checks_gsck_off": bool,
        "checks_gssy_width": bool,
        "read_lag": (0, 1),
        "status_order": (STATUS_ORDER_8_5_4, STATUS_ORDER_8_8_2),
        "on_first_dtin": (0, 1),
        "repeats_between_pulses": bool,
        "dest_by_write": bool,
        "ovfw_holds": bool,
    }
    keeps_registers = False
    ignores_lren = False  # as with an external 3.3 V supply (§7.1)
    reset_values: Mapping[str, int] = {}
    left_with: Mapping[str, int] = {}  # what an earlier program has left in the registers
    stage = "by_key"
    checks_gsck_off = False
    checks_gssy_width = False
    read_lag = 0  # clocks by which the answer to a read key is late: 0 or 1
    status_order: tuple[str, ...] = STATUS_ORDER_8_5_4
    on_first_dtin = 0  # the DTIN that puts the on-phase first: 0 in §8.6.2, 1 in Table 15
    repeats_between_pulses = False  # whether cycles fill the time up to GSSY's next pulse
    dest_by_write = False  # whether a read gives the DEVCFG written last, whatever its own DEST
    ovfw_holds = True  # whether OVFW stays set after an open channel is disconnected

    # How bad an injected fault is.
    short_v = 9.0  # across the channel: over every threshold of Table 16
    hot_c = 135.0  # the alert; from 150 °C the chip also shuts down

    def __init__(self, clock: Clock, nets: Mapping[str, Net], board: Mapping[str, Any]) -> None:
        super().__init__(clock, nets, board)
        if not 1 <= self.count <= 8:
            raise ToolError(f"an LED7708 chain has 1 to 8 chips, not {self.count}")
        self.riseth_ohm: float = board["drive"]["riseth_ohm"]
        self.gsck_hz = 0.0
        self.sync = SyncInput(clock, nets["vsync"], self._on_gssy_rise)
        self._rfosc_ohm: float | None = board["drive"].get("rfosc_ohm")
        self._chip_makes_vsync = board.get("vsync", {}).get("source") == "chip"
        self._sync_output = SyncOutput(clock, nets["vsync"])
        self._chips = [Chip(self) for _ in range(self.count)]
        self._serial = Serial(clock, nets, self.count, self._on_key, self._complain)
        self._latches = self._frame_start_ns = self._frame_clocks = 0
        self._flags = 0
        self._detecting = False
        self.powered = True
        self._makes_gsck = "gsck" in board["pins"]
        self._gsck_alarm: Alarm | None = None
        self._gssy_too_short = False
        nets["vsync"].watch(self._check_gssy_width)
        if "en" in nets:
            nets["en"].watch(self._on_lren)
            if not nets["en"].level:
                self._on_lren(0)
        if "gsck" in nets:
            nets["gsck"].watch_rate(self._on_gsck)
        self._on_gsck()

    def outputs(self) -> list[Output]:
        return [output for chip in self._chips for output in chip.outputs()]

    def setting(self, chip: int, name: str) -> int:
        """Also whole registers, and "adj", "dts" and the 18-bit "latency" as numbers."""
        return self._chips[chip].read(name)

    def inject(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self._set_cause(kind, chip, channel, True)

    def repair(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self._set_cause(kind, chip, channel, False)

    def flip(self, chip: int, register: int | str, bit: int) -> None:
        self.check_place(chip)
        self._chips[chip].flip(str(register), bit)
        self._refresh()

    def misread_chsta(self, chip: int, channel: int, readings: int = 1, edmi: bool = False) -> None:
        """A sound channel is flagged in the next readings. `edmi`: with that warning (Table 14)."""
        self.check_place(chip, channel)
        self._chips[chip].false_chsta = [1 << channel] * readings
        self._chips[chip].false_with_edmi = edmi
        self._refresh()

    def false_readings_left(self) -> int:
        return sum(len(chip.false_chsta) for chip in self._chips)

    def _follow_switches(self, changed: Collection[str]) -> None:
        for name, value in [*self.reset_values.items(), *self.left_with.items()]:
            if name not in RESET_VALUES or not fits(value, 16):
                raise ToolError(f"{name} = {value}: give 16 bits of {', '.join(RESET_VALUES)}")
        if "ignores_lren" in changed and "en" in self.nets:
            self._power(bool(self.ignores_lren or self.nets["en"].level), wake_ns=0)
        if "reset_values" in changed or "left_with" in changed:
            for chip in self._chips:
                chip.reset(self.left_with)
        self._serial.route(self._echo_delay())
        self._on_gsck()

    def _set_cause(self, kind: str, index: int, channel: int, present: bool) -> None:
        self.check_fault(kind, index, channel)
        chip = self._chips[index]
        if kind == "reset":
            if present:
                chip.reset()
                chip.unwritten = {0, 1}
                if self.stage == "by_format":
                    self._serial.route(self._echo_delay())
        elif kind == "dead":
            if present != chip.causes.dead:
                chip.causes.dead = present
                chip.reset()
                chip.unwritten = set() if present else {0, 1}
                self._serial.route(self._echo_delay())
        else:
            bit = 1 << channel if kind in ("open", "short") else 1
            setattr(chip.causes, kind, getattr(chip.causes, kind) & ~bit | bit * present)
        self._refresh()

    def _reach(self) -> int:
        """How many chips hear DIN. Those beyond a dead one get zeros, but still DCLK and LE."""
        return next((n for n, chip in enumerate(self._chips) if chip.causes.dead), self.count)

    def _stages(self, key: int = DATA_LATCH) -> list[int]:
        """The clocks between each chip's DIN and its DOUT."""
        wide = self.stage == "by_format" or self.stage == "by_key" and key == GLOBAL_LATCH
        return [chip.frame_bits if wide else 16 for chip in self._chips]

    def _echo_delay(self, key: int = DATA_LATCH) -> int | None:
        return sum(self._stages(key)) if self._reach() == self.count else None

    def _complain(self, rule: str, detail: str, chip: int = 0) -> None:
        """A violation, unless the host cannot know what state the chips are in."""
        awake = self.clock.now >= self._serial.awake_ns
        if awake and chip < self._reach() and not any(each.unwritten for each in self._chips):
            self.violate(chip, rule, detail)

    def _on_key(self, length: int) -> None:
        serial, key, reach = self._serial, length // 2, self._reach()
        widths = [chip.frame_bits if key == GLOBAL_LATCH else 16 for chip in self._chips]
        lengths = self._stages(key)
        offsets = [0, *accumulate(lengths)]
        last = (reach or 1) - 1
        needed = offsets[last] + widths[last]
        start_ns, clocks = serial.transfer(needed)
        answers: list[int] = []
        if key > WRITE_GSLAT:
            self._complain("bad_key", f"LE high for {length} clocks; keys are 1 to 13 (Table 12)")
            self._latches = 0
        elif start_ns >= serial.awake_ns:
            if clocks < needed:
                detail = f"key {length} after {clocks} clocks; the chain needs {needed} (§8.5.3)"
                self._complain("too_few_clocks", detail)
            stages = [
                serial.bits >> offsets[index] & (1 << width) - 1 if index < reach else 0
                for index, width in enumerate(widths)
            ]
            if key in (DATA_LATCH, GLOBAL_LATCH):
                if not self._latches:
                    self._frame_start_ns, self._frame_clocks = start_ns, 0
                self._frame_clocks += clocks
            if key == DATA_LATCH:
                self._data_latch(stages)
            else:
                is_frame = key == GLOBAL_LATCH
                answers = self._global_latch(stages) if is_frame else self._control(key, stages)
                self._latches = 0
                self._refresh()

        answer = offset = 0
        for chip, word, width, length in zip(self._chips, answers, widths, lengths, strict=False):
            # An answer lies at DOUT's end of the stage.
            offset += max(width, length)
            answer = 0 if chip.causes.dead else answer | word << offset - width
        lag = self.read_lag if key in (READ_CHSTA, READ_DEVCFG) else 0
        serial.restart(self._echo_delay(key), answer, offset + lag)

    def _data_latch(self, words: list[int]) -> None:
        """§8.5.4: BRT16 first, counting down."""
        for index, (chip, word) in enumerate(zip(self._chips, words, strict=True)):
            if chip.bit("bdfs"):
                self._complain("latch_count", "a data latch with BDFS set (§8.5.4)", index)
            else:
                chip.incoming[15 - self._latches % 16] = word
        self._latches += 1

    def _global_latch(self, stages: list[int]) -> list[int]:
        """Returns what each chip's stage holds afterwards."""
        now, start_ns = self.clock.now, self._frame_start_ns
        late = self.sync.usual_rise_within(start_ns, now)
        for index, chip in enumerate(self._chips):
            if chip.causes.dead:
                continue
            if not chip.bit("bdfs") and self._latches != 15:
                detail = f"{self._latches} data latches before the global latch, not 15 (§8.5.4)"
                self._complain("latch_count", detail, index)
            on_gssy = chip.bit("dsys") or self._chip_makes_vsync
            if late and on_gssy and chip.bit("den"):
                detail = f"GSSY rose during a frame that began {now - start_ns} ns ago (§8.6.3)"
                self._complain("frame_in_flight", detail, index)
            codes = chip.latch_frame(stages[index])
            self.bursts.append(Burst(index, start_ns, now, self._frame_clocks, codes))
            if chip.bit("csrd") and chip.bit("bdfs"):
                # Guess: five words and then zeros. Any other transfer shifts them away.
                stages[index] = sum(
                    word << chip.frame_bits - 16 * place
                    for place, word in enumerate(chip.answer(self.status_order), start=1)
                )
        return stages

    def _control(self, key: int, words: list[int]) -> list[int]:
        """Returns each chip's answer, if the key is a read."""
        pairs = list(zip(self._chips, words, strict=True))
        if key == READ_CHSTA:
            return [chip.answer(("chsta",))[0] for chip in self._chips]
        if key == READ_DEVCFG:
            # Guess: DEST in the chip's own word selects the register.
            return [
                chip.devcfg(chip.dest if self.dest_by_write else word >> 15) for chip, word in pairs
            ]
        for index, (chip, word) in enumerate(pairs):
            if chip.causes.dead:
                continue
            if key == WRITE_CHSEL:
                chip.write_chsel(word)
            elif key == WRITE_GSLAT:
                chip.gslat = word
            else:
                self._write_devcfg(index, word)
        if key == WRITE_DEVCFG:
            # Last, so that all of this transfer is still excused.
            for chip, word in pairs:
                chip.unwritten.discard(word >> 15)
        return []

    def _write_devcfg(self, index: int, word: int) -> None:
        chip = self._chips[index]
        for name in chip.write_devcfg(word):
            self._complain("locked_bit", f"{name.upper()} changed with DEN set (§8.5.11)", index)
        enabled, is_devcfg1, current_ma = chip.bit("den"), word >> 15, chip.current_ma
        if (enabled or is_devcfg1) and current_ma > MAX_MA:
            self._complain("over_current", f"{current_ma:.1f} mA is over 85 mA (Table 5)", index)
        if enabled and (current_ma < 40 if chip.bit("crs") else current_ma > 45):
            detail = f"CRS is {chip.bit('crs')} at {current_ma:.1f} mA (Table 14)"
            self._complain("current_range", detail, index)
        if is_devcfg1 and chip.bit("csrd") and not chip.bit("bdfs"):
            self._complain("csrd_format", "CSRD is set in the 16×16 format (§8.8.2)", index)
        if enabled and index and self._chip_makes_vsync and not chip.bit("dsys"):
            self._complain("gssy_clash", "with DSYS clear it drives chip 0's GSSY (§8.6.3)", index)

    def _on_lren(self, level: int) -> None:
        if not self.ignores_lren:
            self._power(bool(level), WAKE_NS)

    def _power(self, on: bool, wake_ns: int) -> None:
        """§8.2: the registers are lost, if LREN's regulator is the chip's only supply."""
        self.powered = on
        self._latches = 0
        for chip in self._chips:
            if self.keeps_registers:
                chip.wake()
            else:
                chip.reset()
            chip.unwritten.clear()
        self._serial.power(self.clock.now + wake_ns if on else math.inf)
        self._serial.restart(self._echo_delay())
        self._on_gsck()

    def _watch_gsck_while_off(self) -> None:
        """Table 3 holds GSCK below VSI + 0.3 V, and VSI may come from LREN's regulator."""
        if self.checks_gsck_off and self._makes_gsck and self.gsck_hz and not self.powered:
            if self._gsck_alarm is None:
                detail = "GSCK runs while LREN is low (Table 3)"
                self._gsck_alarm = self.clock.call_at(
                    self.clock.now + GSCK_GRACE_NS, lambda: self.violate(0, "gsck_off", detail)
                )
        elif self._gsck_alarm is not None:
            self._gsck_alarm.cancel()
            self._gsck_alarm = None

    def _check_gssy_width(self, level: int) -> None:
        """Once for a run of short pulses. Noise is not the host's doing."""
        if level or not (self.checks_gssy_width and self.gsck_hz and self.sync.rose_as_usual()):
            return
        clocks = (self.clock.now - self.sync.rose_ns + 1) * self.gsck_hz / 1e9
        listening = any(chip.bit("dsys") and chip.bit("den") for chip in self._chips)
        too_short = listening and clocks < GSSY_PULSE_CLOCKS
        if too_short and not self._gssy_too_short:
            self._complain("gssy_pulse", f"GSSY is high for {clocks:.2f} GSCK; needs 2 (§8.6.3)")
        self._gssy_too_short = too_short

    def _on_gsck(self) -> None:
        """Table 20: a resistor on FOSC turns the internal oscillator on."""
        net = self.nets.get("gsck")
        hz, duty = 0.0, 0.5
        if self._rfosc_ohm:
            hz = K_OSC_HZ_OHM / self._rfosc_ohm
        elif net and 0 < net.duty < 1:
            hz, duty = net.hz, net.duty
        self.gsck_hz = hz
        self._watch_gsck_while_off()
        if self.powered and hz:
            pulse_ns = round(min(duty, 1 - duty) * 1e9 / hz, 1)
            if hz > MAX_GSCK_HZ:
                self.violate(0, "gsck_rate", f"GSCK is {hz / 1e6:g} MHz, over 25 MHz (Table 5)")
            elif pulse_ns < GSCK_PULSE_NS:
                self.violate(0, "gsck_pulse", f"a GSCK pulse is {pulse_ns} ns, under 20 (Table 5)")
        self._refresh()

    def _on_gssy_rise(self) -> None:
        for chip in self._chips:
            if chip.bit("dsys") or self._chip_makes_vsync:
                chip.take_frame()

    def _detect(self) -> None:
        self._detecting = False
        for chip in self._chips:
            if chip.needs_detection():
                chip.detect()
        self._refresh()

    def _refresh(self) -> None:
        """Bring GSSY, XFLT and the records into line with the chips' state."""
        flags = 0
        for chip in self._chips:
            chip.protect()
            flags = flags << 18 | chip.flags() * self.powered
            if chip.current_ma > self.peak_ma and chip.set_to_light():
                self.peak_ma = chip.current_ma
            if not self._detecting and chip.needs_detection():
                self._detecting = True
                self.clock.call_at(self.clock.now + DETECT_NS, self._detect)
        if flags & ~self._flags:
            self.flagged_ns = self.clock.now
        before, self._flags = self._flags, flags
        if "fault" in self.nets and flags and not before:
            self.nets["fault"].drive(0)
        elif "fault" in self.nets and before and not flags:
            self.nets["fault"].release()

        first = self._chips[0]
        running = self.powered and first.bit("den") and self.gsck_hz
        if self._chip_makes_vsync and running and not first.bit("dsys"):
            self._sync_output.run(first.cycle_clocks, self.gsck_hz)
        else:
            self._sync_output.stop()
