"""A chain of LX24232s that share CLK, SYNC_IN and one LED supply.

Guesses, where the datasheet is silent:
- A duty packet's control bits act as CS_N rises; only its duty values wait for the wrap.
- The reply is loaded as CS_N falls, and its reserved bits are 0.
- A wrap that cannot load the duty values keeps the old ones.
- Every SYNC_IN pulse counts, however narrow.
- Over-temperature can be cleared once the FET has cooled, and does not move its drain voltage.
- A dead chip's SDO is low: the chips beyond it still reply, and read every packet as zeros.
- With doubled channels, each of a string's two sinks has its own sense resistor.
"""

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from backlightctl.errors import ToolError
from backlightctl.sim.models import lx24232_fields as layout
from backlightctl.sim.models.load import Load
from backlightctl.sim.models.lx24232_bus import (
    CONFIG,
    DUTY,
    PHASE,
    ROUNDING_CLKS,
    Bus,
    Packet,
    SystemClock,
)
from backlightctl.sim.models.lx24232_chip import Chip
from backlightctl.sim.models.panel import Burst, Output, Panel
from backlightctl.sim.models.registers import fits
from backlightctl.sim.wires import Alarm, Clock, Net

CS_TO_SYNC_CLKS = 8  # "SPI Timing"
SYNC_WIDTH_CLKS = 4  # Table 1
LEAST_SYNC_PERIOD_NS = 450_000  # PWM runs at 2 kHz at most
STEADY_RATIO = 1.12  # longest to shortest period under ±5 % of jitter


class Model(Panel):
    CHANNELS = layout.CHANNELS
    # The first four strike one channel. The chip has one flag for the three after "open".
    FAULTS = ("open", "short", "over_temperature", "over_voltage", "reset", "dead")

    SWITCHES = {
        "versions": list,
        "sub_version": range(4),
        "reset_values": dict,
        "supply_reversed": bool,
    }
    versions: Sequence[int] = [layout.VERSION]  # of each chip in turn
    sub_version = 0
    reset_values: Mapping[str, int] = {}
    supply_reversed = False

    def __init__(self, clock: Clock, nets: Mapping[str, Net], board: Mapping[str, Any]) -> None:
        super().__init__(clock, nets, board)
        self.wraps_ns: deque[int] = deque(maxlen=20_000)  # of chip 0's main counter
        self.unloaded = 0  # wraps that the host could not foresee, and that loaded no duty

        self._clk = SystemClock(clock, nets.get("clk") or Net("clk"))
        trim = layout.CONTROL["glb_ps_ctrl"][2]
        self.load = Load(clock, board, self.count * self.CHANNELS, self._lit, nets.get("en"), trim)
        rsense_ohm = board["drive"]["rsense_ohm"]
        self.chips = [
            Chip(n, self._clk, self.load, rsense_ohm, partial(self.violate, n), self._flagged)
            for n in range(self.count)
        ]
        for chip in self.chips:
            chip.sinks = 2 if board["drive"].get("doubled") else 1
        self._bus = Bus(clock, nets, self._clk, self.count, self, partial(self.violate, 0))
        self._edges_ns: tuple[deque[int], ...] = (deque(maxlen=4), deque(maxlen=4))  # by level
        self._sync_edge_clk = 0.0
        self._blamed_clk = -math.inf  # the end of the last packet reported as duty_not_last
        self._alarm: Alarm | None = None
        self._alarm_ns: int | None = None

        nets["vsync"].watch(self._on_sync)
        self._clk.net.watch_rate(self._set_alarm)
        if "en" in nets:
            nets["en"].watch(lambda level: self._note_peak())
        self._set_alarm()

    @property
    def temperature_c(self) -> float:
        """Chip 0's die. Setting it sets all; each of `chips` has its own."""
        return self.chips[0].temperature_c

    @temperature_c.setter
    def temperature_c(self, celsius: float) -> None:
        for chip in self.chips:
            chip.temperature_c = celsius

    def outputs(self) -> list[Output]:
        return [chip.output(channel) for chip in self.chips for channel in range(self.CHANNELS)]

    def setting(self, chip: int, name: str) -> int:
        """Also "glb_err", and the values in effect: "dtc_00" to "dtc_31", "pd_00" to "pd_31"."""
        target = self.chips[chip]
        kind, _, number = name.partition("_")
        if kind in ("dtc", "pd") and number.isdigit() and int(number) < self.CHANNELS:
            return (target.duties if kind == "dtc" else target.phases)[int(number)]
        if name == "glb_err":
            return target.adc.glb_err
        if name not in target.fields:
            raise ToolError(f"the LX24232 has no field {name!r}")
        return target.fields[name]

    def inject(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self._set_fault(kind, chip, channel, True)

    def repair(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self._set_fault(kind, chip, channel, False)

    def flip(self, chip: int, register: int | str, bit: int) -> None:
        self.check_place(chip)
        name = str(register)
        if name not in layout.CONFIGURATION or not 0 <= bit < layout.CONFIGURATION[name][1]:
            raise ToolError(f"there is no bit {bit} of {name} in the configuration packet")
        self.chips[chip].flip(name, bit)
        self._follow_registers()

    def _follow_switches(self, changed: Collection[str]) -> None:
        if not self.versions or not all(fits(each, 16) for each in self.versions):
            raise ToolError(f"versions must be 16-bit numbers, not {self.versions}")
        for name, value in self.reset_values.items():
            if name not in layout.REGISTERS or not fits(value, layout.REGISTERS[name][1]):
                raise ToolError(f"the LX24232 has no field {name!r} that can hold {value}")
        if "reset_values" in changed:
            for chip in self.chips:
                chip.reset_values = self.reset_values
                chip.reset(expected=True)
        self.load.start(self.chips[0].fields["glb_ps_ctrl"], self.supply_reversed)
        self._follow_registers()

    def replies(self, mode: int) -> list[int]:
        self._catch_up()
        words = []
        for index, chip in enumerate(self.chips):
            chip.sample()
            if mode == DUTY:
                words.append(chip.adc.reply())
            elif mode == CONFIG:
                version = self.versions[index % len(self.versions)]
                words.append(layout.config_reply(chip.fields, version, self.sub_version))
            else:
                words.append(0)
            chip.adc.clear_valid()  # Table 4: by a transaction of any kind
        hidden = max((n + 1 for n, chip in enumerate(self.chips) if chip.dead), default=0)
        return words[hidden:]

    def receive(self, packet: Packet | None) -> None:
        self._catch_up()
        cut_off = False
        for index, chip in enumerate(self.chips):
            chip.sample()
            chip.waiting = None
            cut_off |= chip.dead
            if packet is None or chip.dead:
                continue
            word, check = (0, False) if cut_off else (packet.words[index], packet.whole)
            if packet.mode == DUTY:
                codes = chip.take_duties(word, check)
                if not cut_off:
                    now = self.clock.now
                    self.bursts.append(Burst(index, packet.start_ns, now, packet.clocks, codes))
            elif packet.mode == PHASE:
                chip.take_phases(word)
            else:
                chip.take_config(word, check)
        self._follow_registers()

    def _set_fault(self, kind: str, index: int, channel: int, present: bool) -> None:
        self.check_fault(kind, index, channel)
        chip = self.chips[index]
        chip.sample()
        if kind in ("open", "short"):
            self.load.set_fault(kind, index * self.CHANNELS + channel, present)
        elif kind == "over_temperature":
            chip.hot = chip.hot | {channel} if present else chip.hot - {channel}
        elif kind == "over_voltage":
            chip.surged = set(range(self.CHANNELS) if present else ())  # one supply
        elif kind == "dead" and chip.dead != present:
            chip.dead = present
            chip.reset(expected=False)
            self._bus.cut()
        elif kind == "reset" and present:
            chip.reset(expected=False)
        self._follow_registers()

    def _follow_registers(self) -> None:
        self.load.trim(self.chips[0].fields["glb_ps_ctrl"])
        self._note_peak()
        self._set_alarm()

    def _on_sync(self, level: int) -> None:
        self._catch_up()
        now_clk = self._clk.count()
        width_clks, self._sync_edge_clk = now_clk - self._sync_edge_clk, now_clk
        self._edges_ns[level].append(self.clock.now)
        listening = [chip for chip in self.chips if chip.fields["vsync_mode"]]
        if not listening or not self._clk.hz:
            return
        steady = self._is_steady(self._edges_ns[level])
        if steady and width_clks < SYNC_WIDTH_CLKS - ROUNDING_CLKS:
            self.violate(0, "sync_width", f"a pulse of {width_clks:.2f} CLK; needs 4 (Table 1)")
        chips = [chip for chip in listening if chip.fields["vsync_edge"] == level]
        if chips:
            self._wrap(chips, now_clk, foreseeable=steady)
            self._set_alarm()

    @staticmethod
    def _is_steady(edges_ns: deque[int]) -> bool:
        """Whether the last edge kept the pace: not noise, a new rate or the end of a loss."""
        periods = [later - earlier for earlier, later in pairwise(edges_ns)]
        if len(periods) < 3 or min(periods) < LEAST_SYNC_PERIOD_NS:
            return False
        return max(periods) <= min(periods) * STEADY_RATIO

    def _wrap(self, chips: list[Chip], at_clk: float, foreseeable: bool) -> None:
        """Duty values load only from a shift register that is at rest (SPI Timing)."""
        bus = self._bus
        rested_clks = at_clk - bus.rose_clk
        problem = None
        if bus.selected and bus.fell_ns != self.clock.now:
            problem = "CS_N was low at SYNC_IN"
        elif rested_clks < CS_TO_SYNC_CLKS - ROUNDING_CLKS:
            problem = f"CS_N rose {rested_clks:.2f} CLK before SYNC_IN; needs 8"
        for chip in chips:
            chip.wrap(at_clk, load_duties=problem is None)
        if chips[0] is self.chips[0]:
            self.wraps_ns.append(self.clock.now)
        self._note_peak()

        missed = [chip for chip in chips if chip.enabled and (problem or chip.waiting is None)]
        if not missed:
            return
        index = self.chips.index(missed[0])
        if problem and foreseeable:
            self.violate(index, "cs_at_sync", f"{problem} (SPI Timing)")
        elif problem or not (foreseeable or rested_clks > missed[0].cycle_clks):
            self.unloaded += 1  # bad luck, unless the host has had a whole cycle to follow up
        elif self._blamed_clk != bus.rose_clk:
            self._blamed_clk = bus.rose_clk
            self.violate(index, "duty_not_last", "the last packet was no duty packet (SPI Timing)")

    def _next_wrap_clk(self) -> float:
        return min(chip.wrap_clk for chip in self.chips)

    def _catch_up(self) -> None:
        """Do the self-timed wraps that are due, also when an edge comes before their alarm."""
        while self._clk.hz and self._clk.time_ns(due := self._next_wrap_clk()) <= self.clock.now:
            self._wrap([chip for chip in self.chips if chip.wrap_clk == due], due, False)

    def _set_alarm(self) -> None:
        when_ns = self._clk.time_ns(self._next_wrap_clk()) if self._clk.hz else None
        if when_ns != self._alarm_ns:
            if self._alarm is not None:
                self._alarm.cancel()
            self._alarm, self._alarm_ns = None, when_ns
            if when_ns is not None:
                self._alarm = self.clock.call_at(max(when_ns, self.clock.now), self._on_alarm)

    def _on_alarm(self) -> None:
        self._alarm = self._alarm_ns = None
        self._catch_up()
        self._set_alarm()

    def _lit(self) -> Iterator[int]:
        for index, chip in enumerate(self.chips):
            yield from (index * self.CHANNELS + n for n in range(self.CHANNELS) if chip.driven(n))

    def _note_peak(self) -> None:
        for chip in self.chips:
            if chip.current_ma > self.peak_ma and chip.enabled and self.load.powered:
                if any(map(chip.driven, range(self.CHANNELS))):
                    self.peak_ma = chip.current_ma

    def _flagged(self) -> None:
        self.flagged_ns = self.clock.now
