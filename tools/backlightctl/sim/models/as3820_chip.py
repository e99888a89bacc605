"""One AS3820 behind its SPI interface: locks, register updates, status and LED outputs."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from backlightctl.sim.models import as3820_registers as table
from backlightctl.sim.models.as3820_pwm import Generators
from backlightctl.sim.models.as3820_strings import STEP_NS, Strings
from backlightctl.sim.models.panel import Output
from backlightctl.sim.models.registers import Registers

if TYPE_CHECKING:
    from backlightctl.sim.models.as3820 import Model

MISSING_VSYNC_NS = 100_000_000  # §8.2.6
_MAP = Registers(table.FIELDS, table.ADDRESSES, 8, {})
NAMED_BITS = [_MAP.named_bits(address) for address in range(table.ADDRESSES)]


class Chip:
    def __init__(self, panel: "Model", index: int) -> None:
        self.panel = panel
        self.index = index
        self.hot = self.undervoltage = self.dead = False
        self.strings = Strings(self)
        self._clock = panel.clock
        self._stepping = self._watching = False
        self.reset()

    def reset(self, left_with: Mapping[int | str, int] | None = None) -> None:
        """Power-on. The caller then calls `refresh`."""
        self.registers = self.panel.new_registers(left_with or {})
        self.pwm = Generators(self.panel, self.registers)
        self.strings.reset()
        self.waiting: dict[int, int] = {}  # for VSYNC
        self._reset_ns = self._clock.now
        self._lit = self._flags = 0
        self._reported: set[str] = set()

    @property
    def current_ma(self) -> float:
        """§8.1.6, across the sense resistor."""
        reference_mv = 800 if self.registers["dacref"] else 500
        return reference_mv * self.registers["dac"] / 1024 / self.panel.rset_ohm

    @property
    def faulty(self) -> bool:
        """Whether it asks for xFAULT."""
        return self.registers.words[table.STATUS] > 1 and not self.dead

    def lit(self) -> int:
        """A bit for each channel whose transistor is ever turned on."""
        registers = self.registers
        if self.dead or registers["stat_novsync"] or self.hot and registers["autotoff_ot"]:
            return 0
        enabled = registers["curr"] & ~self.strings.turned_off()
        return enabled and enabled & self.pwm.pulsing(self.pwm.high_times())

    def outputs(self) -> list[Output]:
        flowing = self.lit() & ~self.strings.open if self.panel.supply_on() else 0
        pwm, current_ma = self.pwm, self.current_ma
        return [
            Output(code, pwm.duty(code, pwm.delay(n)) if flowing >> n & 1 else 0.0, current_ma)
            for n, code in enumerate(pwm.high_times())
        ]

    def read(self, address: int) -> int:
        if self.panel.lock_hides_reads and self._locked(address):
            return 0
        byte = self.registers.words[address]
        if address == table.STATUS and self.registers["stat_ot"] and not self.hot:
            self.registers["stat_ot"] = 0  # only with `ot_latches` was it still set
            self.refresh()
        return byte if self.panel.reads_in_effect else self.waiting.get(address, byte)

    def write(self, first: int, data: bytes) -> None:
        """One transfer's bytes, as xCS rises."""
        registers, on_vsync = self.registers, self.registers["update_mode"]
        changed = False
        for address, byte in enumerate(data, first):
            address %= table.ADDRESSES
            if self._locked(address):
                self.panel.locked_writes += 1
            elif address == table.LOCKUNLOCK:
                self._set_locks(byte)
            elif address in table.CLEARED_BY_ONES:
                registers.words[address] &= ~(byte & table.CLEARED_BY_ONES[address])
                changed = True
            elif NAMED_BITS[address] and address not in table.READ_ONLY:
                if byte & ~NAMED_BITS[address]:
                    detail = f"{byte:#04x} to {address:#04x} sets bits that are always 0 (§9)"
                    self.panel.violate(self.index, "reserved_bits", detail)
                if on_vsync and self._waits(address):
                    self.waiting[address] = byte & NAMED_BITS[address]
                else:
                    self._store(address, byte & NAMED_BITS[address])
                    changed = True
        if changed:
            if not registers["update_mode"]:
                self._update()
            self.refresh()

    def vsync(self) -> None:
        """The edge that VSYNCedge selects."""
        registers, before = self.registers, self.registers.words.copy()
        if self.pwm.clock_hz or not self.panel.update_needs_clock:
            self._update()
        if self.pwm.follow_vsync():
            registers["vcnt_underflow"] = 1
        registers["stat_novsync"] = 0
        if before != registers.words or registers["direct_pwm"] or not self.pwm.rhythm.steady:
            frame = slice(table.HIGH_TIMES.start, table.HIGH_TIMES.stop)
            before[frame] = registers.words[frame]
            self.refresh(only_levels=before == registers.words)

    def refresh(self, only_levels: bool = False) -> None:
        """Bring the status, the pins and the records into line with the registers."""
        if not only_levels:
            self._update_status()
        lit, strings = self.lit(), self.strings
        if not only_levels or lit != self._lit or strings.open or strings.shorted:
            self._judge(lit)
            if not self._stepping and not self.dead:
                self._stepping = True
                self._clock.call_at(self._clock.now + STEP_NS, self._step)
        self._lit = lit
        self.note_peak()

    def note_peak(self) -> None:
        panel, current_ma = self.panel, self.current_ma
        if self._lit and panel.supply_on():
            panel.peak_ma = max(panel.peak_ma, current_ma)
            if current_ma > panel.peak_average_ma:
                codes = [code for n, code in enumerate(self.pwm.high_times()) if self._lit >> n & 1]
                duty = self.pwm.duty(min(codes) if self.registers["pwm_rev"] else max(codes))
                panel.peak_average_ma = max(panel.peak_average_ma, current_ma * duty)

    def _locked(self, address: int) -> bool:
        return bool(table.LOCK_BITS.get(address, 0) & ~self.registers.words[table.LOCKUNLOCK])

    def _set_locks(self, byte: int) -> None:
        """Table 42."""
        unlocked = self.registers["lockunlock"]
        unlocked |= (byte >> 4 == 0xC) | (byte & 0xF == 0xA) << 1
        unlocked &= ~((byte >> 4 == 0xA) | (byte & 0xF == 0xC) << 1)
        self.registers["lockunlock"] = unlocked

    def _waits(self, address: int) -> bool:
        if self.panel.all_wait_for_vsync:
            return address != table.PWM_CTRL
        return address in table.PWM_SETTINGS

    def _store(self, address: int, byte: int) -> None:
        if address not in table.COUNTERS or self.registers[table.COUNTERS[address]]:
            self.registers.words[address] = byte

    def _update(self) -> None:
        for address, byte in self.waiting.items():
            self._store(address, byte)
        self.waiting.clear()

    def _update_status(self) -> None:
        registers, words = self.registers, self.registers.words
        if self.undervoltage and registers["autotoff_uv"]:
            registers["curr"] = 0
        if self.panel.trips_clear_curr:
            registers["curr"] &= ~self.strings.turned_off()
        registers["power_good"] = not self.undervoltage
        registers["stat_ot"] = self.hot or self.panel.ot_latches and registers["stat_ot"]
        registers["stat_open"] = bool(registers["openled"])
        registers["short_bist"] = bool(registers["shortled"])
        left_ns = max(self.pwm.rhythm.last_ns, self._reset_ns) + MISSING_VSYNC_NS - self._clock.now
        registers["stat_novsync"] = registers["vsyncdet"] and left_ns <= 0
        if registers["vsyncdet"] and left_ns > 0 and not self._watching:
            self._watching = True
            self._clock.call_at(self._clock.now + left_ns, self._check_vsync)
        flags = words[table.STATUS] >> 1 << 32 | registers["openled"] << 16 | registers["shortled"]
        if flags & ~self._flags:
            self.panel.flagged_ns = self._clock.now
        self._flags = flags
        self.panel.follow_pins()

    def _check_vsync(self) -> None:
        self._watching = False
        self.refresh()

    def _step(self) -> None:
        self._stepping = False
        if not self.dead and self.strings.step():
            self.refresh()

    def _judge(self, lit: int) -> None:
        """Each rule once, for as long as it stays broken."""
        broken = dict(self._broken_rules(lit))
        for rule, detail in broken.items():
            if rule not in self._reported:
                self.panel.violate(self.index, rule, detail)
        self._reported = set(broken)

    def _broken_rules(self, lit: int) -> Iterator[tuple[str, str]]:
        registers, panel = self.registers, self.panel
        if registers["sel_ac"] != panel.reset_registers["sel_ac"]:
            yield "reserved_bits", "Sel_ac must not be changed (Table 7)"
        if registers["ib_comp"] and not registers["fb_ac_off"]:
            yield "ib_comp", "Ib_comp needs Fb_ac_off (Table 7)"
        if registers["xfault_config"] == 1 and panel.count > 1 and "fault" in panel.nets:
            yield "pin_clash", "xFAULT is push-pull on a wire that the chips share (Table 4)"
        yield from self.pwm.broken_rules(lit)
