"""A bus of iW chips: the shared pins, and the rules for whole transfers and frames."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from backlightctl.errors import ToolError
from backlightctl.sim.models.iw_bus import LONG_AGO_NS, Bus, Transfer
from backlightctl.sim.models.iw_chip import Chip, Phase
from backlightctl.sim.models.iw_registers import ADDRESSES, Part, placed
from backlightctl.sim.models.iw_settings import MASTER_CLOCK_HZ
from backlightctl.sim.models.panel import Burst, Output, Panel
from backlightctl.sim.models.registers import Field, Registers
from backlightctl.sim.wires import Clock, Net

MAX_TRAFFIC_BPS = 2_496_000  # §13.1
TRAFFIC_WINDOW_NS = 25_000_000  # an average, over more than two of the longest frames


class PartFrame(NamedTuple):
    """The brightness words written so far, from the first channel up."""

    first: Transfer
    channels: int
    clocks: int
    transfers: int


class IwPanel(Panel):
    FAULTS = ("open", "short", "over_temperature", "reset", "dead")
    PART: ClassVar[Part]
    FIELDS: ClassVar[dict[str, Field]]
    PRINTED_RESETS: ClassVar[Mapping[int, int]] = {}  # words that are not their fields' sum

    SWITCHES = {
        "keeps_registers": bool,
        "reset_values": dict,
        "fields": dict,
        "unnamed_bits_read_back": bool,
        "unlisted_reads_back": bool,
        "highest_idac": range(16),
        "vdac_follows_current": bool,
        "pll_frames": range(1000),
        "oscillator_hz": float,
    }
    keeps_registers = False
    reset_values: Mapping[int | str, int] = {}
    fields: Mapping[str, Sequence[int]] = {}
    unnamed_bits_read_back = True
    unlisted_reads_back = False
    highest_idac = 15
    vdac_follows_current = True
    pll_frames = 10
    oscillator_hz: float = MASTER_CLOCK_HZ  # 2.33 to 2.58 MHz (§7)

    def __init__(self, clock: Clock, nets: Mapping[str, Net], board: Mapping[str, Any]) -> None:
        super().__init__(clock, nets, board)
        self.peak_average_ma = 0.0  # the most that a channel has been set to average over a frame
        self.unlisted_writes: deque[tuple[int, int, int]] = deque(
            maxlen=1000
        )  # chip, address, word
        self._allows_unlisted = bool(board.get("drive", {}).get("allow_unlisted"))
        self._misdirected: dict[tuple[int, int], int] = {}
        self._en = nets.get("en") or Net("en", pull=1)
        self._listed = self.PART.writable | self.PART.read_only
        self._frames: dict[int, PartFrame] = {}
        self._traffic: deque[tuple[int, int]] = deque()  # (end_ns, clocks)
        self._traffic_clocks = 0
        self._rise_ns = self._fall_ns = LONG_AGO_NS  # of VSYNC
        self._period_ns = self._high_ns = 0
        self.chips = [Chip(self, index) for index in range(self.count)]
        self._bus = Bus(self, self._deliver)
        self._en.watch(self._on_en)
        nets["vsync"].watch(self._on_vsync)
        if self._en.level:
            self._on_en(1)

    def outputs(self) -> list[Output]:
        return [output for chip in self.chips for output in chip.outputs()]

    def setting(self, chip: int, name: str) -> int:
        registers = self._chip(chip).registers
        name = name.replace("tsd", "td")  # the delays' names in scanning mode
        if name not in registers.fields:
            raise ToolError(f"the chip has no field {name!r}")
        return registers[name]

    def inject(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        target = self._fault_target(kind, chip, channel)
        if kind == "over_temperature":
            target.heat(True)
        elif kind in ("reset", "dead"):
            target.dead |= kind == "dead"
            self._reset(target, excused=True)
        else:
            target.protection.broken[kind].add(channel)

    def repair(self, kind: str, chip: int = 0, channel: int = 0) -> None:
        target = self._fault_target(kind, chip, channel)
        if kind == "over_temperature":
            target.heat(False)
        elif kind == "dead" and target.dead:
            target.dead = False
            self._reset(target, excused=True)
        elif kind in ("open", "short"):
            target.protection.broken[kind].discard(channel)

    def flip(self, chip: int, register: int | str, bit: int) -> None:
        self._chip(chip).flip(register, bit)

    def misdirect(self, chip: int, address: int, to: int) -> None:
        """The next write to `address` starts at `to`, as if noise had hit its command."""
        self.check_place(chip)
        self._misdirected[chip, address] = to

    def new_registers(self) -> Registers:
        fields = placed(self.FIELDS, self.fields, self.PART.word_bits)
        resets: dict[int | str, int] = dict(self.PRINTED_RESETS.items())
        return Registers(fields, ADDRESSES, self.PART.word_bits, resets | dict(self.reset_values))

    def _follow_switches(self, changed: Collection[str]) -> None:
        if "fields" in changed or "reset_values" in changed:
            for chip in self.chips:
                chip.refit()

    def note_flag(self) -> None:
        self.flagged_ns = self.clock.now
        self.update_fault_pin()

    def update_fault_pin(self) -> None:
        """FAULTB is open drain, and all the chips share it."""
        if net := self.nets.get("fault"):
            if any(chip.protection.interrupting() for chip in self.chips):
                net.drive(0)
            else:
                net.release()

    def vsync_duty(self) -> float:
        """The share of the time that the pin is high, for direct_pwm."""
        net = self.nets["vsync"]
        if net.hz:
            return net.duty
        if self.clock.now - max(self._rise_ns, self._fall_ns) >= self._period_ns:
            return float(net.level)
        return self._high_ns / self._period_ns

    def _chip(self, chip: int) -> Chip:
        self.check_place(chip)
        return self.chips[chip]

    def _fault_target(self, kind: str, chip: int, channel: int) -> Chip:
        self.check_fault(kind, chip, channel)
        return self.chips[chip]

    def _reset(self, chip: Chip, excused: bool, keep: bool = False) -> None:
        self._bus.drop(chip)
        self._frames.pop(chip.index, None)
        chip.reset(bool(self._en.level), excused, keep)
        self.update_fault_pin()

    def _on_en(self, level: int) -> None:
        # Other pins that moved in the nanosecond in which EN fell count as moving after it.
        while not level and self.violations and self.violations[-1].time_ns == self.clock.now:
            self.violations.pop()
        for chip in self.chips:
            self._reset(chip, excused=False, keep=self.keeps_registers)

    def _on_vsync(self, level: int) -> None:
        now = self.clock.now
        if not level:
            self._fall_ns = now
            return
        if self._rise_ns != LONG_AGO_NS:
            self._period_ns, self._high_ns = now - self._rise_ns, self._fall_ns - self._rise_ns
        self._rise_ns = now
        for chip in self.chips:
            chip.vsync()

    def _deliver(self, transfer: Transfer) -> None:
        """A select has risen. The transfer's words are written now, all together."""
        command, chip, count = transfer.command, transfer.chip, len(transfer.words)
        if command is None or not count:
            return
        addresses: Sequence[int] = range(command.address, command.address + count)
        if command.repeat:
            addresses = [command.address] * count
        elif addresses[-1] >= ADDRESSES:
            addresses = [address % ADDRESSES for address in addresses]
        allowed = self.PART.writable if command.write else self._listed
        if not allowed.issuperset(addresses):
            self._judge_addresses(transfer, addresses, command.write)
        if command.address <= self.PART.last_delay:
            self._count_traffic(transfer)
        if not command.write:
            return
        if (to := self._misdirected.pop((chip.index, command.address), None)) is not None:
            moved = [(address - command.address + to) % ADDRESSES for address in addresses]
            chip.write(moved, transfer.words)
        elif chip.write(addresses, transfer.words) and command.address <= self.CHANNELS:
            self._add_to_frame(transfer, addresses[0], addresses[-1])

    def _judge_addresses(self, transfer: Transfer, addresses: Sequence[int], write: bool) -> None:
        chip, action = transfer.chip.index, "a write to" if write else "a read of"
        for address, word in zip(addresses, transfer.words, strict=True):
            if address in self._listed:
                if write and address not in self.PART.writable:
                    return self.violate(chip, "read_only", f"{action} {address:#05x} (§12.1)")
            elif not self._allows_unlisted:
                return self.violate(chip, "unlisted_address", f"{action} {address:#05x} (§12.1)")
            elif write:
                self.unlisted_writes.append((chip, address, word))

    def _count_traffic(self, transfer: Transfer) -> None:
        now, traffic = self.clock.now, self._traffic
        if traffic and traffic[-1][0] > transfer.first_rise_ns:
            return  # the same clocks, heard by another chip
        traffic.append((now, transfer.clocks))
        self._traffic_clocks += transfer.clocks
        while traffic[0][0] <= now - TRAFFIC_WINDOW_NS:
            self._traffic_clocks -= traffic.popleft()[1]
        if self._traffic_clocks * 10**9 > MAX_TRAFFIC_BPS * TRAFFIC_WINDOW_NS:
            detail = f"{self._traffic_clocks} bits in 25 ms is above 2.496 Mbit/s (§13.1)"
            self.violate(transfer.chip.index, "traffic", detail)
            traffic.clear()
            self._traffic_clocks = 0

    def _add_to_frame(self, transfer: Transfer, first: int, last: int) -> None:
        chip = transfer.chip
        frame = self._frames.pop(chip.index, None)
        if frame is None or not 1 < first <= frame.channels + 1:
            if first > 1:
                return
            frame = PartFrame(transfer, 0, 0, 0)
        frame = PartFrame(frame.first, last, frame.clocks + transfer.clocks, frame.transfers + 1)
        if last >= self.CHANNELS:
            self._end_frame(chip, frame)
        elif frame.transfers < self.PART.frame_transfers:
            self._frames[chip.index] = frame

    def _end_frame(self, chip: Chip, frame: PartFrame) -> None:
        start_ns, now = frame.first.start_ns, self.clock.now
        codes = tuple(chip.registers.words[1 : self.CHANNELS + 1])
        self.bursts.append(Burst(chip.index, start_ns, now, frame.clocks, codes))
        if frame.first.phase is Phase.CALIBRATING:
            if chip.phase is Phase.CALIBRATING and not chip.excused:
                self.violate(chip.index, "frame_before_cali", "a frame during calibration (§9.2)")
        elif frame.first.phase is Phase.RUNNING and chip.judges_window():
            if broken := chip.window.broken_rule(start_ns, now):
                self.violate(chip.index, *broken)
