"""The iW chips' SPI bus: one listener for all of them, and the timing rules of §13.3.

Times are whole nanoseconds, so a limit that ends in .5 is rounded down. MISO changes
at the falling edge itself: tVAL2 is shorter than the shortest low time of SCK.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from backlightctl.sim.models.iw_chip import Chip, Phase
from backlightctl.sim.models.iw_registers import ADDRESSES, Command
from backlightctl.sim.wires import Net

if TYPE_CHECKING:
    from backlightctl.sim.models.iw_panel import IwPanel

SELECT_NS = 25  # tLS1, tLS2
LEVEL_NS = 30  # tCL, tCH
DATA_NS = 12  # tSET, tHOL
GAP_NS = 250  # tLH
PERIOD_NS = 62  # 16 MHz (§13.1)
MEAN_PERIOD_NS = 62.5
LONG_AGO_NS = -(10**9)


@dataclass(slots=True)
class Transfer:
    """What one chip hears while its select is low."""

    chip: Chip
    phase: Phase  # the chip's, at the start
    start_ns: int
    gap_ns: int
    first_clock: int  # the bus's count when the select fell
    due: int  # the count at which there is next something to do
    sck_was_high: int
    first_rise_ns: int = 0
    clocks: int = 0  # set at the end
    command: Command | None = None
    words: list[int] = field(default_factory=list)
    reported: set[str] = field(default_factory=set)


class Bus:
    def __init__(self, panel: "IwPanel", deliver: Callable[[Transfer], None]) -> None:
        self._panel = panel
        self._deliver = deliver
        self._part = panel.PART
        self._clock = panel.clock
        self._sck = panel.nets["sck"]
        self._mosi = panel.nets["mosi"]
        self._miso = panel.nets.get("miso") or Net("miso")
        self._open: list[Transfer] = []
        self._reader: Transfer | None = None
        self._deselected_ns = [LONG_AGO_NS] * panel.count
        self._rise_ns = self._fall_ns = self._data_ns = LONG_AGO_NS
        self._clocks = self._due = self._bits_in = self._bits_out = 0
        self._top_bit = self._part.word_bits - 1
        self._sck.watch(self._on_sck)
        self._mosi.watch(self._on_mosi)
        for chip in panel.chips:
            panel.nets[f"cs{chip.index}"].watch(self._select_watcher(chip))

    def drop(self, chip: Chip) -> Transfer | None:
        """Stop serving a chip until its select next falls."""
        for position, transfer in enumerate(self._open):
            if transfer.chip is chip:
                del self._open[position]
                if transfer is self._reader:
                    self._reader = None
                    self._miso.release()
                return transfer
        return None

    def _on_sck(self, level: int) -> None:
        """The hot path: anything rarer than a bit is left to `_serve`."""
        if not self._open:
            return
        now = self._clock.now
        if level:
            if (
                now - self._rise_ns < PERIOD_NS
                or now - self._fall_ns < LEVEL_NS
                or now - self._data_ns < DATA_NS
            ):
                self._early_rise(now)
            self._rise_ns = now
            self._bits_in = self._bits_in << 1 | self._mosi.level
            self._clocks = clocks = self._clocks + 1
            if clocks == self._due:
                self._serve(now)
        else:
            if now - self._rise_ns < LEVEL_NS:
                self._check_all("sck_high", "tCH", now - self._rise_ns, LEVEL_NS)
            self._fall_ns = now
            if self._reader is not None:
                self._miso.drive(self._bits_out >> self._top_bit & 1)
                self._bits_out <<= 1

    def _on_mosi(self, level: int) -> None:
        self._data_ns = now = self._clock.now
        if now - self._rise_ns < DATA_NS:
            self._check_all("data_hold", "tHOL", now - self._rise_ns, DATA_NS)

    def _early_rise(self, now: int) -> None:
        self._check_all("sck_rate", "the SCK period", now - self._rise_ns, PERIOD_NS)
        self._check_all("sck_low", "tCL", now - self._fall_ns, LEVEL_NS)
        self._check_all("data_setup", "tSET", now - self._data_ns, DATA_NS)

    def _serve(self, now: int) -> None:
        """A first clock, or the last of a command or a word."""
        part, clocks = self._part, self._clocks
        command_bits = part.command_words * part.word_bits
        due = clocks + command_bits
        for transfer in self._open:
            if transfer.due == clocks:
                if transfer.command is not None:
                    transfer.words.append(self._bits_in & (1 << part.word_bits) - 1)
                    transfer.due += part.word_bits
                elif clocks - transfer.first_clock == 1:
                    self._first_clock(transfer, now)
                    transfer.due += command_bits - 1
                else:
                    transfer.command = part.decode(self._bits_in & (1 << command_bits) - 1)
                    transfer.due += part.word_bits
                if transfer.command is not None and not transfer.command.write:
                    self._load_reply(transfer, transfer.command)
            due = min(due, transfer.due)
        self._due = due
        self._bits_in &= (1 << command_bits) - 1
        if self._reader is not None and len(self._open) > 1:
            chips = [transfer.chip.index for transfer in self._open]
            self._violate(self._reader, "two_selects", f"chips {chips} share a read (§13.1)")

    def _first_clock(self, transfer: Transfer, now: int) -> None:
        transfer.first_rise_ns = now
        lead_ns = 0 if transfer.sck_was_high else now - transfer.start_ns
        self._check(transfer, "select_setup", "tLS1", lead_ns, SELECT_NS)
        self._check(transfer, "select_gap", "tLH", transfer.gap_ns, GAP_NS)

    def _load_reply(self, transfer: Transfer, command: Command) -> None:
        address = command.address + (0 if command.repeat else len(transfer.words))
        self._bits_out = transfer.chip.registers.words[address % ADDRESSES]
        self._reader = transfer

    def _select_watcher(self, chip: Chip) -> Callable[[int], None]:
        return lambda level: self._deselect(chip) if level else self._select(chip)

    def _select(self, chip: Chip) -> None:
        if chip.phase is not Phase.OFF:
            now, clocks = self._clock.now, self._clocks
            gap_ns = now - self._deselected_ns[chip.index]
            self._due = clocks + 1
            self._open.append(
                Transfer(chip, chip.phase, now, gap_ns, clocks, self._due, self._sck.level)
            )

    def _deselect(self, chip: Chip) -> None:
        now = self._deselected_ns[chip.index] = self._clock.now
        transfer = self.drop(chip)
        if transfer is None or self._clocks == transfer.first_clock:
            return
        clocks = transfer.clocks = self._clocks - transfer.first_clock
        lag_ns = 0 if self._sck.level else now - self._fall_ns
        self._check(transfer, "select_hold", "tLS2", lag_ns, SELECT_NS)
        span_ns = self._rise_ns - transfer.first_rise_ns
        if span_ns + 1 < (clocks - 1) * MEAN_PERIOD_NS:
            detail = f"{clocks - 1} periods in {span_ns} ns is above 16 MHz (§13.1)"
            self._violate(transfer, "sck_rate", detail)
        if transfer.command is None or clocks % self._part.word_bits:
            detail = f"{clocks} clocks, with words of {self._part.word_bits} bits (§13.1)"
            self._violate(transfer, "partial_word", detail)
        self._deliver(transfer)

    def _check_all(self, rule: str, name: str, took_ns: int, least_ns: int) -> None:
        for transfer in self._open:
            self._check(transfer, rule, name, took_ns, least_ns)

    def _check(self, transfer: Transfer, rule: str, name: str, took_ns: int, least_ns: int) -> None:
        if took_ns < least_ns:
            self._violate(transfer, rule, f"{name} is {took_ns} ns, under {least_ns} ns (§13)")

    def _violate(self, transfer: Transfer, rule: str, detail: str) -> None:
        """Once for each rule and transfer."""
        if rule not in transfer.reported:
            transfer.reported.add(rule)
            self._panel.violate(transfer.chip.index, rule, detail)
