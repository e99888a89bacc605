"""The LX24232's CLK and SPI pins: the chain's shift register and the timing of Table 1."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from backlightctl.sim.wires import Clock, Net

DUTY, PHASE, CONFIG, PRODUCTION = range(4)  # MOD1:MOD0, Table 2
PACKET_BITS = (448, 448, 224, 448)

SCK_PERIOD_NS = 31  # 32 MHz, in whole nanoseconds
SETUP_NS = HOLD_NS = 5
FILTER_CLKS = 8  # a shorter CS_N pulse is ignored
FIRST_SCK_CLKS = 8
BETWEEN_PACKETS_CLKS = 37
MOD_SETUP_CLKS = 9  # Table 1 has 8; "Changing Mode0 and Mode1 Pins" has 9
ROUNDING_CLKS = 0.01  # edges are rounded to the nanosecond

_TO_LEVELS = bytes.maketrans(b"01", b"\0\1")
_TO_DIGITS = bytes.maketrans(b"\0\1", b"01")


class SystemClock:
    """Counts the periods of CLK, through changes of rate and stops."""

    def __init__(self, clock: Clock, net: Net) -> None:
        self.net = net
        self.hz = net.hz
        self.has_run = bool(net.hz)
        self._clock = clock
        self._since_ns = clock.now
        self._before = 0.0
        net.watch_rate(self._on_rate)

    def count(self) -> float:
        return self._before + (self._clock.now - self._since_ns) * self.hz / 1e9

    def time_ns(self, count: float) -> int:
        """When a running CLK reaches `count`."""
        return self._since_ns + math.ceil((count - self._before) * 1e9 / self.hz)

    def _on_rate(self) -> None:
        self._before, self._since_ns = self.count(), self._clock.now
        self.hz = self.net.hz
        self.has_run |= bool(self.hz)


@dataclass(frozen=True)
class Packet:
    mode: int
    words: list[int]  # what each chip's register holds, chip 0 first
    start_ns: int
    clocks: int
    whole: bool  # false when the far chips hold only their neighbours' replies


class Chain(Protocol):
    """The chips, as their SPI pins see them."""

    def replies(self, mode: int) -> list[int]:
        """The replies that get through to MISO: those of the last chips, the farthest last."""

    def receive(self, packet: Packet | None) -> None:
        """CS_N rose. None is a transaction that the chips ignore."""


class Bus:
    def __init__(
        self,
        clock: Clock,
        nets: Mapping[str, Net],
        clk: SystemClock,
        count: int,
        chain: Chain,
        violate: Callable[[str, str], None],
    ) -> None:
        self._clock = clock
        self._clk = clk
        self._count = count
        self._chain = chain
        self._violate = violate
        self._mosi = nets["mosi"]
        self._miso = nets.get("miso") or Net("miso")
        self._mods = (nets["mod0"], nets["mod1"])

        self.selected = False
        self.fell_ns = 0
        self.rose_clk = -math.inf
        self._fell_clk = self._first_sck_clk = 0.0
        self._mod_clk = -math.inf
        self._mod_setup_clks = math.inf
        self._mod_moved_ns: int | None = None
        self._mode = DUTY
        # The replies and then MOSI, a byte for a bit. The last `_length` are the registers.
        self._stream = bytearray()
        self._length = 0
        self._through: float = 0  # how many bits get to MISO, before it stays low
        self._sck_ns = self._mosi_ns = -(10**9)
        self._too_fast: dict[str, str] = {}  # one report a rule for each packet

        nets["cs0"].watch(self._on_cs)
        nets["sck"].watch(self._on_sck)
        self._mosi.watch(self._on_mosi)
        for net in self._mods:
            net.watch(self._on_mod)

    def cut(self) -> None:
        """Nothing more reaches MISO in this packet."""
        self._through = 0
        self._miso.drive(0)

    def _on_sck(self, level: int) -> None:
        if not self.selected:
            return
        stream = self._stream
        if level:
            now = self._clock.now
            if len(stream) == self._length:
                self._first_sck_clk = self._clk.count()
            elif now - self._sck_ns < SCK_PERIOD_NS:
                self._too_fast["sck_rate"] = f"SCK period {now - self._sck_ns} ns; 32 MHz at most"
            if now - self._mosi_ns < SETUP_NS:
                self._too_fast["sdi_setup"] = f"SDI set up {now - self._mosi_ns} ns; needs 5"
            self._sck_ns = now
            stream.append(self._mosi.level)
        else:
            through = len(stream) - self._length < self._through
            self._miso.drive(stream[-self._length] if through else 0)

    def _on_mosi(self, level: int) -> None:
        self._mosi_ns = now = self._clock.now
        if now - self._sck_ns < HOLD_NS:
            self._too_fast["sdi_hold"] = f"SDI held {now - self._sck_ns} ns; needs 5"

    def _on_mod(self, level: int) -> None:
        self._mod_clk = self._clk.count()
        if self.selected and self._mod_moved_ns is None:
            self._mod_moved_ns = self._clock.now

    def _on_cs(self, level: int) -> None:
        if not level:
            self._select()
        elif self.selected:
            self._deselect()

    def _select(self) -> None:
        self._mode = self._mods[1].level << 1 | self._mods[0].level
        bits = PACKET_BITS[self._mode]
        replies = self._chain.replies(self._mode) if self._clk.hz else []
        self.selected = True
        self.fell_ns, self._fell_clk = self._clock.now, self._clk.count()
        self._mod_setup_clks = self._fell_clk - self._mod_clk
        self._mod_moved_ns = None
        self._too_fast.clear()
        self._length = bits * self._count
        hidden = self._count - len(replies)
        self._through = bits * len(replies) if hidden else math.inf
        register = sum(word << bits * chip for chip, word in enumerate(replies, hidden))
        self._stream = bytearray(f"{register:0{self._length}b}".encode().translate(_TO_LEVELS))
        self._miso.drive(self._stream[0])

    def _deselect(self) -> None:
        clocks = len(self._stream) - self._length
        now_clk = self._clk.count()
        packet = None
        if clocks and self._clk.hz:
            self._check_timing()
            packet = self._packet(clocks)
        elif clocks and not self._clk.has_run:
            self._violate("no_clk", "a packet came before CLK was started")
        if self._clk.hz and now_clk - self._fell_clk >= FILTER_CLKS:
            self._chain.receive(packet)
            self.rose_clk = now_clk
        self.selected = False

    def _check_timing(self) -> None:
        for rule, detail in self._too_fast.items():
            self._violate(rule, f"{detail} (Table 1)")
        for rule, clks, least in (
            ("packet_gap", self._fell_clk - self.rose_clk, BETWEEN_PACKETS_CLKS),
            ("mod_setup", self._mod_setup_clks, MOD_SETUP_CLKS),
            ("first_sck", self._first_sck_clk - self._fell_clk, FIRST_SCK_CLKS),
        ):
            if clks < least - ROUNDING_CLKS:
                self._violate(rule, f"{clks:.2f} CLK; needs {least} (Table 1)")
        now = self._clock.now
        if now - self._sck_ns < HOLD_NS:
            self._violate("cs_hold", f"CS_N held {now - self._sck_ns} ns; needs 5 (Table 1)")
        if self._mod_moved_ns not in (None, now):
            self._violate("mod_hold", "a MOD pin moved while CS_N was low (Table 1)")
        hz, duty = self._clk.hz, self._clk.net.duty
        if not (3.5e6 <= round(hz) <= 8.192e6 and 0.4 <= round(duty, 3) <= 0.6):
            self._violate("clk", f"{hz:.0f} Hz at {duty:.0%}; needs 3.5 to 8.192 MHz, 40 to 60 %")

    def _packet(self, clocks: int) -> Packet | None:
        if self._mode == PRODUCTION:
            self._violate("production_mode", "MOD = 11 is reserved (Table 2)")
            return None
        if clocks % 8:
            self._violate("partial_byte", f"{clocks} clocks are no multiple of 8 (Noise Immunity)")
            return None
        whole = clocks >= self._length
        if not whole:
            self._violate("short_packet", f"{clocks} clocks for a chain of {self._length} bits")
        bits = PACKET_BITS[self._mode]
        register = int(self._stream[-self._length :].translate(_TO_DIGITS), 2)
        words = [register >> bits * chip & (1 << bits) - 1 for chip in range(self._count)]
        return Packet(self._mode, words, self.fell_ns, clocks, whole)
