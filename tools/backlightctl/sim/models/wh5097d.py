"""A chain of WH5097Ds, which speak whatever protocol the board file describes.

Guesses, where the datasheet and the description are silent:
- After a reset every field has its first value, so the chip is off.
- Open and short show only on a channel that is driven. Flags latch if a write clears them.
- A chip takes no address or setting before the description's raw writes for that stage, and
  stays dark until it has had the last of them.
- A write-only register gives no reply.
- Dos asks for more voltage while a driven string that is not broken has under 0.55 V.
- A sink that is off reads full scale, as its pin floats up to the supply.
- Scanning shares the time equally among the rows.
- The highest PWM code is always on.
- A broadcast `dim` gives its first four levels to every chip.
"""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

from backlightctl.errors import ToolError
from backlightctl.sim.models.load import MID_CODE, TOP_CODE, Load
from backlightctl.sim.models.panel import Burst, Output, Panel
from backlightctl.sim.models.wh5097d_line import LINES
from backlightctl.sim.models.wh5097d_protocol import CHANNELS, Packet, Protocol
from backlightctl.sim.models.wh5097d_registers import (
    CURRENTS,
    RANGES_MA,
    TOP_CURRENT_CODE,
    VALUES,
    VOLTAGES,
    Registers,
)
from backlightctl.sim.wires import Clock, Net

STAGES = ("before_addressing", "before_settings", "after_settings")
ASKING_V = 0.55
OPEN_V = 0.2  # §9
MOST_PWM_HZ = 3840  # §9
JITTER = 0.055  # in the frame period, which is the host's VSYNC period
FLAGS = ("open", "short", "over_temperature")


class Chip:
    def __init__(self, index: int, start_up: list[tuple[str, int, int]]) -> None:
        self.index, self._start_up = index, start_up
        self.hot = self.dead = False
        self.reset()

    def reset(self) -> None:
        self.address: int | None = None
        self.places = dict.fromkeys(VALUES, 0)  # of each setting, in VALUES
        self.currents_ma = [0.0] * CHANNELS
        self.levels = self.waiting = (0,) * CHANNELS
        self.flags = [0] * len(FLAGS)  # as last looked at
        self.owed = list(self._start_up)  # the raw writes still to come: stage, register, word
        self.next_currents: dict[str, int] = {}  # places that came with the waiting levels
        self.unlisted: dict[int, int] = {}  # the word last written to each such register

    def value(self, name: str) -> float:
        return VALUES[name][self.places[name]]

    def driven(self, channel: int) -> bool:
        return bool(self.places["enable"] and self.levels[channel]) and not (self.hot or self.owed)

    def awaits(self, stage: str) -> bool:
        return any(each == stage for each, _, _ in self.owed)


class Model(Panel):
    CHANNELS = CHANNELS
    FAULTS = (*FLAGS, "reset", "dead")

    SWITCHES = {
        "supply_reversed": bool,
        "undriven_code": range(TOP_CODE + 1),
        "left_with": dict,
        "keeps_address": bool,
        "dos_rests_high": bool,
        "flags_latch": bool,
    }
    supply_reversed = False
    undriven_code = 0
    left_with: Mapping[str, int] = {}  # by field its place, and "level": the state at the start
    keeps_address = False  # when Dis rises
    dos_rests_high = False

    def __init__(self, clock: Clock, nets: Mapping[str, Net], board: Mapping[str, Any]) -> None:
        super().__init__(clock, nets, board)
        description = board["drive"]["protocol"]
        violate = partial(self.violate, 0)
        self._protocol = Protocol(description, self.count)
        self._allow_unlisted = board["drive"].get("allow_unlisted", False)
        self._registers = Registers(description, violate, self._allow_unlisted)
        scale, writes = description.get("scale", {}), description.get("writes", {})
        self._from_zero = scale.get("current", "span") == "zero"
        self._volts_per_count: float = scale.get("voltage_mv", 0) / 1000
        self._level = {"pwm_bits": 12, "pwm_at": 0, "current_bits": 0, "current_at": 0}
        self._level.update(description.get("levels", {}))
        self._top_level = 2 ** self._level["pwm_bits"] - 1
        self._top_current = 2 ** self._level["current_bits"] - 1 or TOP_CURRENT_CODE
        self._start_up = [
            (stage, register, word) for stage in STAGES for register, word in writes.get(stage, [])
        ]
        self._clearing = [tuple(pair) for pair in writes.get("clear_faults", [])]
        self.flags_latch = bool(self._clearing)
        self._asking = {"low": 0, "high": 1}.get(description.get("headroom", {}).get("dos"))

        self.chips = [Chip(index, self._start_up) for index in range(self.count)]
        self.frames_ns: deque[int] = deque(maxlen=20_000)  # when the chips started their PWM
        self._by_address: dict[int, Chip] = {}
        self._upset = False  # a chip has lost its address through no fault of the host's
        self._pwm_too_fast = False

        self.load = Load(
            clock, board, self.count * CHANNELS, self._lit, nets.get("en"), self._trim_code()
        )
        self._line = LINES[self._protocol.code](clock, nets, self._protocol, self._deliver, violate)
        nets["dis"].watch(self._on_dis)
        if "supply" in nets:
            nets["supply"].watch_rate(self._on_trim)
            nets["supply"].watch(lambda level: self._on_trim())
        if "en" in nets:
            nets["en"].watch(lambda level: self._changed(self.chips))

    def outputs(self) -> list[Output]:
        outputs: list[Output] = []
        for chip in self.chips:
            rows = chip.value("scan_rows") if chip.places["scan"] else 1
            for channel, level in enumerate(chip.levels):
                flows = self.load.powered and len(outputs) not in self.load.open
                duty = level / self._top_level / rows if flows and chip.driven(channel) else 0.0
                outputs.append(Output(level, duty, chip.currents_ma[channel]))
        return outputs

    def setting(self, chip: int, name: str) -> int:
        """The code in the register. `chips[n].value(name)` gives what a setting means."""
        if name not in VALUES and name not in self._registers.widths:
            raise ToolError(f"the WH5097D has no field {name!r}")
        return self._registers.code(name, self._place(self.chips[chip], name))

    def inject(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self._set_fault(kind, chip, channel, True)

    def repair(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        self._set_fault(kind, chip, channel, False)

    def _follow_switches(self, changed: Collection[str]) -> None:
        places = {name: place for name, place in self.left_with.items() if name != "level"}
        for name, place in places.items():
            if place not in range(len(VALUES.get(name, ()))):
                raise ToolError(f"{name} = {place}: give a place in the list of a setting")
        self.load.start(self._trim_code(), self.supply_reversed)
        if "dos_rests_high" in changed:
            self._line.rest_at(int(self.dos_rests_high))
        for chip in self.chips if "left_with" in changed else ():
            chip.owed, chip.address = [], self._protocol.first + chip.index
            chip.levels = chip.waiting = (self.left_with.get("level", 0),) * CHANNELS
            self._set(chip, places)
        self._index_addresses()

    def _set_fault(self, kind: str, index: int, channel: int, present: bool) -> None:
        if kind not in self.FAULTS:
            raise ToolError(f"no fault {kind!r} on the WH5097D; it has {', '.join(self.FAULTS)}")
        if not (0 <= index < self.count and 0 <= channel < CHANNELS):
            raise ToolError(f"no chip {index}, channel {channel} in {self.count} chips of 4")
        chip = self.chips[index]
        if kind in ("open", "short"):
            self.load.set_fault(kind, index * CHANNELS + channel, present)
        elif kind == "over_temperature":
            chip.hot = present
        elif present:
            chip.dead |= kind == "dead"
            chip.reset()
            self._upset = True
            self._index_addresses()
        elif kind == "dead":
            chip.dead = False
        self._look_for_faults(chip)
        self._changed([chip])

    def _deliver(self, packet: Packet, start_ns: int, end_ns: int) -> bytes | None:
        if self.nets["dis"].level != self._protocol.dis_level(packet.kind):
            self.violate(0, "dis_level", f"Dis is {self.nets['dis'].level} during {packet.kind}")
        elif packet.kind == "assign":
            self._assign(packet.values["address"])
        elif packet.kind == "write":
            self._write(**packet.values)
        elif packet.kind == "dim":
            self._dim(packet, start_ns, end_ns)
        elif packet.kind == "sync":
            self._show(self.chips)
            self._start_frame()
        else:
            return self._read(**packet.values)
        return None

    def _reached_by_dis(self) -> Iterator[Chip]:
        for chip in self.chips:
            if chip.dead:
                return
            yield chip

    def _on_dis(self, level: int) -> None:
        if level and not (self.keeps_address or self._protocol.on_dis):
            for chip in self._reached_by_dis():
                chip.address = None
            self._index_addresses()

    def _assign(self, address: int) -> None:
        protocol = self._protocol
        for chip in self._reached_by_dis():
            if chip.awaits("before_addressing"):
                break
            if chip.address is None or protocol.on_dis:
                chip.address = address + chip.index * protocol.count_up
                if chip.address != protocol.first + chip.index and not self._upset:
                    self.violate(chip.index, "address_order", f"given address {chip.address}")
                if not protocol.count_up:
                    break
        self._index_addresses()
        self._upset &= len(self._by_address) < self.count

    def _index_addresses(self) -> None:
        self._by_address = {chip.address: chip for chip in self.chips if chip.address is not None}

    def _addressed(self, address: int) -> list[Chip]:
        if address == self._protocol.broadcast:
            return [chip for chip in self.chips if not chip.dead]
        return [self._by_address[address]] if address in self._by_address else []

    def _write(self, address: int, register: int, data: int) -> None:
        chips = self._addressed(address)
        if "write" in self._protocol.on_dis:
            chips = [chip for chip in self._reached_by_dis() if chip in chips]
        if (register, data) in self._clearing:
            for chip in chips:
                chip.flags = [0] * len(FLAGS)
        elif any(write[1:] == (register, data) for write in self._start_up):
            for chip in chips:
                if chip.owed and chip.owed[0][1:] == (register, data):
                    del chip.owed[0]
        elif self._allow_unlisted and not self._registers.lists(register):
            for chip in chips:
                chip.unlisted[register] = data
        elif self._registers.exists(register):
            places = self._registers.decode(register, data)
            for chip in chips:
                if not chip.awaits("before_settings"):
                    self._set(chip, places)
        self._changed(chips)

    def _set(self, chip: Chip, places: Mapping[str, int]) -> None:
        chip.places.update(places)
        bottom_ma, top_ma = RANGES_MA[chip.places["current_range"]]
        bottom_ma = 0.0 if self._from_zero else bottom_ma
        chip.currents_ma = [
            bottom_ma + (top_ma - bottom_ma) * chip.places[name] / self._top_current
            for name in CURRENTS
        ]

    def _read(self, address: int, register: int) -> bytes | None:
        listed = self._registers.lists(register) or not self._allow_unlisted
        if listed and not self._registers.exists(register):
            return None
        if register in self._registers.write_only:
            return None
        chips = self._addressed(address)
        if len(chips) > 1:
            self.violate(0, "broadcast_read", "every chip would answer at once")
        if len(chips) != 1 or any(chip.dead for chip in self.chips[chips[0].index :]):
            return None
        self._look_for_faults(chips[0])
        data = chips[0].unlisted.get(register, 0)
        if listed:
            data = self._registers.encode(register, partial(self._place, chips[0]))
        return self._protocol.reply(address=address, register=register, data=data)

    def _dim(self, packet: Packet, start_ns: int, end_ns: int) -> None:
        protocol, address, levels = self._protocol, packet.values["address"], packet.levels
        pwm_at, current_at = self._level["pwm_at"], self._level["current_at"]
        top_current = 2 ** self._level["current_bits"] - 1
        named = self._top_level << pwm_at | top_current << current_at
        if any(level & ~named for level in levels):
            self.violate(0, "unnamed_bits", f"a level has bits outside {named:#x}")
            return
        currents = [level >> current_at & top_current for level in levels] if top_current else []
        levels = [level >> pwm_at & self._top_level for level in levels]
        is_broadcast = address == protocol.broadcast
        reached, missing = [], []
        for offset in range(1 if is_broadcast else len(levels) // CHANNELS):
            chips = self._addressed(address + offset)
            for chip in chips:
                own = slice(offset * CHANNELS, (offset + 1) * CHANNELS)
                chip.waiting = tuple(levels[own])
                chip.next_currents = dict(zip(CURRENTS, currents[own], strict=False))
                self.bursts.append(Burst(chip.index, start_ns, end_ns, packet.length, chip.waiting))
            reached += chips
            if not chips and 0 <= address + offset - protocol.first < self.count:
                missing.append(address + offset - protocol.first)
        if missing and not self._upset:
            self.violate(missing[0], "dim_before_addressing", "the chip has no address yet")
        if not protocol.has_sync:
            self._show(reached)
            if is_broadcast or address == protocol.first:
                self._start_frame()

    def _show(self, chips: list[Chip]) -> None:
        for chip in chips:
            chip.levels = chip.waiting
            if chip.next_currents:
                self._set(chip, chip.next_currents)
        self._changed(chips)
        if self._asking is not None:
            lowest_v = self.load.lowest_drain_v
            self._line.rest_at(self._asking ^ (lowest_v is None or lowest_v >= ASKING_V))

    def _start_frame(self) -> None:
        """With no VSYNC pin, the chips know the frame rate only from a steady run of frames."""
        frames = self.frames_ns
        frames.append(self.clock.now)
        if len(frames) < 5:
            return
        periods = [b - a for a, b in pairwise(frames[n] for n in range(-5, 0))]
        if max(periods) * (1 - JITTER) > min(periods) * (1 + JITTER):
            return
        chip = max(self.chips, key=lambda each: each.places["enable"] * each.places["multiplier"])
        pwm_hz = chip.places["enable"] * chip.value("multiplier") * 1e9 / max(periods)
        too_fast = pwm_hz * (1 - JITTER) > MOST_PWM_HZ
        if too_fast and not self._pwm_too_fast:
            self.violate(chip.index, "pwm_rate", f"{pwm_hz:.0f} Hz; {MOST_PWM_HZ} at most (§9)")
        self._pwm_too_fast = too_fast

    def _changed(self, chips: Iterable[Chip]) -> None:
        """Keep `peak_ma` and `flagged_ns` up to date."""
        if not self.load.powered:
            return
        faulty = {string // CHANNELS for string in self.load.open | self.load.shorted}
        for chip in chips:
            if max(chip.currents_ma) > self.peak_ma:
                lit_ma = [ma for n, ma in enumerate(chip.currents_ma) if chip.driven(n)]
                self.peak_ma = max([self.peak_ma, *lit_ma])
            if chip.index in faulty:
                self._look_for_faults(chip)

    def _look_for_faults(self, chip: Chip) -> None:
        flags = [self._place(chip, name) for name in FLAGS]
        if any(new & ~old for new, old in zip(flags, chip.flags, strict=True)):
            self.flagged_ns = self.clock.now
        chip.flags = flags

    def _place(self, chip: Chip, name: str) -> int:
        """A field's value, before the [codes] table."""
        if name in chip.places:
            return chip.places[name]
        held = chip.flags[FLAGS.index(name)] if name in FLAGS and self.flags_latch else 0
        if name == "over_temperature":
            return held | int(chip.hot and not chip.dead)
        first = chip.index * CHANNELS
        drains = {n: self.load.drain_v(first + n) for n in range(CHANNELS) if chip.driven(n)}
        if name == "open":
            return held | sum(1 << n for n, volts in drains.items() if volts < OPEN_V)
        if name == "short":
            threshold_v = chip.value("short_threshold")
            return held | sum(1 << n for n, volts in drains.items() if volts > threshold_v)
        full_scale, channel = (1 << self._registers.widths[name]) - 1, VOLTAGES.index(name)
        off_v = 0.0 if first + channel in self.load.open else self.load.supply_v
        return min(full_scale, round(drains.get(channel, off_v) / self._volts_per_count))

    def _lit(self) -> Iterator[int]:
        for chip in self.chips:
            yield from (chip.index * CHANNELS + n for n in range(CHANNELS) if chip.driven(n))

    def _trim_code(self) -> int:
        net = self.nets.get("supply")
        if net is None:
            return MID_CODE
        if not net.driven:
            return self.undriven_code
        return min(TOP_CODE, round((net.duty if net.hz else net.level) * (TOP_CODE + 1)))

    def _on_trim(self) -> None:
        self.load.trim(self._trim_code())
        if not self.nets["supply"].hz:  # a pin may be let go next, and that makes no edge
            self.clock.call_at(self.clock.now, lambda: self.load.trim(self._trim_code()))
