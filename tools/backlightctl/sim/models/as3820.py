"""A daisy chain of AS3820s at their pins, written from the datasheet (Rev. 1.1).

The chips have no enable: `en` switches only the LED supply. Guesses that have no switch:
- A chip that does not get all of its bytes stores none of them.
- With Update_Mode clear, a PWM setting takes effect at once, not at the end of the cycle.
- A dead chip's SDO is low, so the chips beyond it hear nothing.
- Of the chips that answer one broadcast read, the last is heard.
"""

from collections import deque
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from backlightctl.errors import ToolError
from backlightctl.sim.models import as3820_registers as table
from backlightctl.sim.models.as3820_bus import OWN_DATA, SAME_DATA, Bus, Header
from backlightctl.sim.models.as3820_chip import Chip
from backlightctl.sim.models.as3820_pwm import Pulse, Vsync
from backlightctl.sim.models.as3820_strings import channels_of
from backlightctl.sim.models.panel import Burst, Output, Panel
from backlightctl.sim.models.registers import Registers
from backlightctl.sim.wires import Clock, Net

MOST_CHIPS = 62  # §8.8.4
QUIET_CLOCKS = 2  # after VSYNC (§8.2.4)
VSYNC_HZ = (60, 480)  # §6
NOT_FOR_WRITING = table.READ_ONLY | table.UNUSED | table.FACTORY


class Model(Panel):
    CHANNELS = table.CHANNELS
    FAULTS = ("open", "short", "over_temperature", "undervoltage", "reset", "dead")

    SWITCHES = {
        "variant": ("A", "E"),
        "reset_values": dict,
        "left_with": dict,
        "lock_hides_reads": bool,
        "all_wait_for_vsync": bool,
        "reads_in_effect": bool,
        "update_needs_clock": bool,
        "period_adds": (0, 1),
        "vsync_restarts_in_mode_0": bool,
        "oscillator_hz": float,
        "dpll_error_clocks": (-1, 0, 1),
        "dpll_holds": bool,
        "open_turns_off": ("feedback", "output"),
        "trips_clear_curr": bool,
        "bist_flags_dark": bool,
        "short_min_us": (300, 300_000),
        "ot_latches": bool,
        "dcdcen_pulled_up": bool,
        "short_v": float,
    }
    variant = "A"
    reset_values: Mapping[int | str, int] = {}
    left_with: Mapping[int | str, int] = {}
    lock_hides_reads = False
    all_wait_for_vsync = False
    reads_in_effect = False
    update_needs_clock = False
    period_adds = 0
    vsync_restarts_in_mode_0 = True
    oscillator_hz = 500e3
    dpll_error_clocks = 0
    dpll_holds = True
    open_turns_off = "feedback"
    trips_clear_curr = False
    bist_flags_dark = False
    short_min_us = 300
    ot_latches = False
    dcdcen_pulled_up = False
    short_v = 14.0  # what an injected short takes out of a string

    def __init__(self, clock: Clock, nets: Mapping[str, Net], board: Mapping[str, Any]) -> None:
        super().__init__(clock, nets, board)
        if not 1 <= self.count <= MOST_CHIPS:
            raise ToolError(f"an AS3820 chain has 1 to {MOST_CHIPS} chips, not {self.count}")
        drive = board["drive"]
        self.rset_ohm: float = drive["rset_ohm"]
        self.has_feedback: bool = drive.get("feedback", True)
        self.has_comparators: bool = drive.get("short_comparators", False)
        self._has_dcdcen: bool = drive.get("dcdcen", False)
        self._allows_unlisted: bool = drive.get("allow_unlisted", False)
        self._makes_vsync = board.get("vsync", {}).get("source") == "generated"
        self.hsync = nets.get("hsync") or Net("hsync")
        if "hsync" not in nets:
            self.hsync.oscillate(drive.get("hsync_hz") or 0)

        self.peak_average_ma = 0.0  # the most that a channel has been set to average
        self.locked_writes = 0  # bytes that a lock has turned away
        self.unlisted_writes: deque[tuple[int, int, int]] = deque(
            maxlen=1000
        )  # chip, address, byte
        self.vsync = Vsync(clock, nets["vsync"])
        self.reset_registers = self.new_registers({})
        self.chips = [Chip(self, index) for index in range(self.count)]
        self._reach = self.count  # how many chips hear SDI
        self._supply_was_on = self.supply_on()
        self._pulls_fault = self._bad_vsync = False
        Bus(clock, nets, self, partial(self.violate, 0))
        nets["vsync"].watch(self._on_vsync)
        nets["vsync"].watch_rate(self._refresh)
        self.hsync.watch_rate(self._refresh)
        if "en" in nets:
            nets["en"].watch(lambda _: self.follow_pins())
        self._refresh()

    # For tests

    def outputs(self) -> list[Output]:
        return [output for chip in self.chips for output in chip.outputs()]

    def pulses(self) -> list[Pulse]:
        """Every channel's timing, chip 0's first."""
        return [pulse for chip in self.chips for pulse in chip.pwm.pulses()]

    def starved(self) -> list[int]:
        """The lit channels that get less than their current, counted through the chain."""
        return [
            chip.index * self.CHANNELS + channel
            for chip in self.chips
            for channel in channels_of(chip.strings.starved(chip.lit()))
        ]

    def setting(self, chip: int, name: str) -> int:
        """The value in effect: not one that still waits for VSYNC."""
        self.check_place(chip)
        registers = self.chips[chip].registers
        registers.find(name)
        return registers[name]

    def inject(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self._set_fault(kind, chip, channel, True)

    def repair(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self._set_fault(kind, chip, channel, False)

    def flip(self, chip: int, register: int | str, bit: int) -> None:
        self.check_place(chip)
        self.chips[chip].registers.flip(register, bit)
        self.chips[chip].refresh()

    # For the chips

    def new_registers(self, left_with: Mapping[int | str, int]) -> Registers:
        values: dict[int | str, int] = {}
        if self.variant == "E":
            values.update(table.DIRECT_PWM_RESETS.items())
        return Registers(
            table.FIELDS, table.ADDRESSES, 8, {**values, **self.reset_values, **left_with}
        )

    def supply_on(self) -> bool:
        if "en" in self.nets and not self.nets["en"].level:
            return False
        if not self._has_dcdcen:
            return True
        registers = self.chips[0].registers
        config, level = registers["dcdcen_config"], registers["dcdcen"]  # Table 4
        driven = not self.chips[0].dead and (config == 1 or config == 0 and not level)
        return bool(level) if driven else self.dcdcen_pulled_up

    def follow_pins(self) -> None:
        """xFAULT, which all the chips share, and the LED supply's two switches."""
        low = any(chip.faulty and chip.registers["xfault_config"] < 2 for chip in self.chips)
        if low != self._pulls_fault and "fault" in self.nets:
            self._pulls_fault = low
            if low:
                self.nets["fault"].drive(0)
            else:
                self.nets["fault"].release()
        if self.supply_on() != self._supply_was_on:
            self._supply_was_on = not self._supply_was_on
            self._refresh()

    # For the bus

    def echoes(self) -> bool:
        return self._reach == self.count

    def answer(self, header: Header) -> bytes:
        chips = self._addressed(header)
        if not chips or header.device == OWN_DATA:
            return b""
        addresses = range(header.address, header.address + header.data_bytes)
        return bytes(chips[-1].read(address % table.ADDRESSES) for address in addresses)

    def receive(self, data: bytes, start_ns: int) -> None:
        header = Header.parse(data)
        if not any(data) or not self._reach:
            return
        self._check_quiet(start_ns)
        if header is None:
            self.violate(0, "cut_short", f"{len(data)} bytes are no whole header (§8.8.4)")
        elif header.broadcast != (header.device in (SAME_DATA, OWN_DATA)):
            self.violate(0, "bad_command", f"a first byte of {data[0]:#04x} (§8.8.4, Table 1)")
        elif header.read and header.device == OWN_DATA:
            self.violate(0, "bad_command", "device 0x3f is for writes only (§8.8.4, Table 1)")
        elif not header.read:
            self._write(header, data, start_ns)

    def _addressed(self, header: Header) -> list[Chip]:
        chips = self.chips[: self._reach]
        return chips if header.broadcast else chips[header.device - 1 : header.device]

    def _write(self, header: Header, data: bytes, start_ns: int) -> None:
        size, own = header.data_bytes, header.device == OWN_DATA
        if any(data[header.length + size * (self.count if own else 1) :]):
            self.violate(0, "extra_data", "the bytes after the data are not zeros (§8.8.5)")
        for chip in self._addressed(header):
            first = header.length + own * size * chip.index
            if (needed := first + size + chip.index) > len(data):
                detail = f"{len(data)} bytes; device {chip.index + 1} needs {needed} (§8.8.5)"
                return self.violate(chip.index, "cut_short", detail)
            part = data[first : first + size]
            self._judge_addresses(chip.index, header.address, part)
            chip.write(header.address, part)
            skipped = table.HIGH_TIMES.start - header.address
            if 0 <= skipped <= size - len(table.HIGH_TIMES):
                places = range(skipped, skipped + len(table.HIGH_TIMES), 2)
                codes = tuple([(part[at + 1] & 0xF) << 8 | part[at] for at in places])
                self.bursts.append(
                    Burst(chip.index, start_ns, self.clock.now, 8 * len(data), codes)
                )

    def _judge_addresses(self, chip: int, first: int, data: bytes) -> None:
        if NOT_FOR_WRITING.isdisjoint(range(first, first + len(data))):
            return
        for address, byte in enumerate(data, first):
            if address in table.READ_ONLY:
                return self.violate(chip, "read_only", f"a write to {address:#04x} (§9)")
            if address in NOT_FOR_WRITING and not self._allows_unlisted:
                rule = "factory_register" if address in table.FACTORY else "unlisted_address"
                return self.violate(chip, rule, f"a write to {address:#04x} (§9)")
            if address in NOT_FOR_WRITING:
                self.unlisted_writes.append((chip, address, byte))

    def _check_quiet(self, start_ns: int) -> None:
        """Only while it matters, and only for an edge that the host could foresee."""
        chip = self.chips[0]
        rhythm, hz = chip.pwm.rhythm, chip.pwm.clock_hz
        if hz and rhythm.steady and chip.registers["update_mode"] and chip.registers["curr"]:
            after_ns = start_ns - rhythm.last_ns
            if after_ns < QUIET_CLOCKS * 1e9 / hz and rhythm.last_ns < self.clock.now:
                detail = f"xCS fell {after_ns:+} ns from VSYNC; keep two clocks clear (§8.2.4)"
                self.violate(0, "spi_at_vsync", detail)

    def _on_vsync(self, level: int) -> None:
        self.vsync.edge(level)
        for chip in self.chips:
            if chip.registers["vsyncedge"] != level and not chip.dead:
                chip.vsync()
        rising = self.vsync.rising
        if level and self._makes_vsync and rising.steady:
            hz = round(1e9 / rising.period_ns)
            bad = not VSYNC_HZ[0] <= hz <= VSYNC_HZ[1] and not self.chips[0].registers["direct_pwm"]
            if bad and not self._bad_vsync:
                self.violate(0, "vsync_rate", f"VSYNC is {hz} Hz, outside 60 to 480 (§6)")
            self._bad_vsync = bad

    def _follow_switches(self, changed: Collection[str]) -> None:
        if not {"variant", "reset_values", "left_with"}.isdisjoint(changed):
            self.new_registers(self.left_with)  # which refuses a wrong name or value
            self.reset_registers = self.new_registers({})
            for chip in self.chips:
                chip.reset(self.left_with)
        self._refresh()

    def _set_fault(self, kind: str, index: int, channel: int, present: bool) -> None:
        self.check_fault(kind, index, channel)
        chip, bit = self.chips[index], 1 << channel
        if kind == "open":
            chip.strings.open = chip.strings.open & ~bit | bit * present
        elif kind == "short":
            chip.strings.shorted = chip.strings.shorted & ~bit | bit * present
        elif kind == "over_temperature":
            chip.hot = present
        elif kind == "undervoltage":
            chip.undervoltage = present
        elif kind == "dead" and chip.dead != present:
            chip.dead = present
            chip.reset()
            self._reach = next((each.index for each in self.chips if each.dead), self.count)
        elif kind == "reset" and present:
            chip.reset()
        chip.refresh()

    def _refresh(self) -> None:
        for chip in self.chips:
            chip.refresh()
