"""The three line codes of a WH5097D description: edges in, packets out, and replies on Dos."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from backlightctl.sim.models.wh5097d_protocol import Packet, Protocol, Rejected
from backlightctl.sim.wires import Clock, Net

ZERO = ord("0")
LONG_AGO_NS = -(10**12)

# Takes a packet and its start and end; gives the reply's bits, if a chip answers.
Deliver = Callable[[Packet, int, int], bytes | None]


class Line(ABC):
    """Gathers bits until they make a packet. One decoder serves every chip on the bus."""

    RATE_TOLERANCE = 0.021  # the description's 2 %, and the jitter of a fractional divider
    MAY_RUN_SLOWER = False

    def __init__(
        self,
        clock: Clock,
        nets: Mapping[str, Net],
        protocol: Protocol,
        deliver: Deliver,
        violate: Callable[[str, str], None],
    ) -> None:
        self._clock = clock
        self._protocol = protocol
        self._deliver = deliver
        self._violate = violate
        self._dip = nets["mosi"]
        self._dis = nets["dis"]
        self._dos = nets.get("miso") or Net("miso")
        self._bit_ns = protocol.bit_ns
        self._bits = bytearray()
        self._wanted = 0  # the length at which to look at the bits again; 0 between packets
        self._lost = False  # after an error, until the line rests
        self._start_ns = 0
        self._rest_ns: float = LONG_AGO_NS  # since when the line has been idle
        self._resting = 0  # the level of Dos outside a reply
        self._listen(nets)

    def rest_at(self, level: int) -> None:
        """Dos has this level outside a reply."""
        self._resting = level
        if self._clock.now >= self._rest_ns and not self._replying():
            self._dos.drive(level)

    def _replying(self) -> bool:
        return False

    @abstractmethod
    def _listen(self, nets: Mapping[str, Net]) -> None:
        """Watch the nets."""

    @abstractmethod
    def _finish(self, packet: Packet) -> None:
        """Hand on a whole packet, and answer it."""

    def _begin(self, start_ns: float) -> None:
        rested_ns, gap_ns = start_ns - self._rest_ns, self._protocol.gap_ns
        if rested_ns < gap_ns - self._bit_ns / 20:
            self._violate("short_gap", f"{rested_ns:.0f} ns between packets; needs {gap_ns:.0f}")
        self._bits.clear()
        self._wanted, self._lost = len(self._protocol.preamble) + 1, False
        self._start_ns = round(start_ns)

    def _examine(self) -> None:
        result = self._protocol.parse(bytes(self._bits), bool(self._dis.level))
        if isinstance(result, int):
            self._wanted = result
        elif isinstance(result, Rejected):
            self._give_up(result.rule, result.detail)
        else:
            self._wanted = 0
            self._finish(result)

    def _give_up(self, rule: str, detail: str) -> None:
        self._violate(rule, detail)
        self._wanted, self._lost = 0, True

    def _check_rate(self, span_ns: float) -> float:
        """The packet's own bit time, given the time from its first bit to its last."""
        bit_ns = span_ns / (len(self._bits) - 1) if len(self._bits) > 1 else self._bit_ns
        error = self._bit_ns / bit_ns - 1 if bit_ns else math.inf
        if (error if self.MAY_RUN_SLOWER else abs(error)) > self.RATE_TOLERANCE:
            self._violate("bit_rate", f"{error:+.1%} from line.bit_hz")
        return bit_ns


class TwoWire(Line):
    """Only CLK frames a packet: the level of Dip in a gap does not matter."""

    RATE_TOLERANCE = 0.005
    MAY_RUN_SLOWER = True
    PAUSE_NS = 1_000_000  # guess: a chip drops a packet whose clock stops for this long

    def _listen(self, nets: Mapping[str, Net]) -> None:
        self._rise_ns = LONG_AGO_NS
        self._period_ns = 0
        self._answer: list[int] = []  # Dos for each clock still due after a read, last first
        self._dip_was_high = False
        nets["sck"].watch(self._on_clk)

    def _replying(self) -> bool:
        return bool(self._answer)

    def _on_clk(self, level: int) -> None:
        if not level:
            if not self._wanted:
                self._rest_ns = self._clock.now
                self._dos.drive(self._answer[-1] if self._answer else self._resting)
            return
        now = self._clock.now
        period_ns, self._rise_ns = now - self._rise_ns, now
        if (not self._wanted or period_ns > self.PAUSE_NS) and not self._starts_packet(period_ns):
            return
        bits = self._bits
        bits.append(ZERO + self._dip.level)
        if len(bits) == self._wanted:
            self._period_ns = period_ns
            self._examine()

    def _starts_packet(self, period_ns: int) -> bool:
        if period_ns > self.PAUSE_NS:
            if self._wanted or self._answer:
                self._violate("cut_short", "CLK stopped inside a packet or its reply")
            self._answer.clear()
        elif self._answer:
            self._answer.pop()
            self._dip_was_high |= bool(self._dip.level)
            if self._dip_was_high and not self._answer:
                self._violate("dip_in_reply", "Dip must be low for the turnaround and the reply")
            return False
        elif self._lost:
            rested_ns = self._clock.now - self._rest_ns
            if rested_ns < max(self._protocol.gap_ns, self._period_ns):
                return False
        self._begin(self._clock.now)
        return True

    def _finish(self, packet: Packet) -> None:
        now, protocol = self._clock.now, self._protocol
        self._check_rate(now - self._start_ns)
        reply = self._deliver(packet, self._start_ns, now)
        if packet.kind == "read":
            rest = b"1" if self._resting else b"0"
            digits = rest * protocol.turnaround_bits + (reply or rest * protocol.reply_bits)
            self._answer = [digit & 1 for digit in reversed(digits)]
            self._dip_was_high = False


class SelfClocked(Line):
    """Every bit has one sure edge, its beat. Another may come half way between two beats."""

    BEAT_TO_END = 1.0  # in bits

    def _listen(self, nets: Mapping[str, Net]) -> None:
        self._first_beat_ns = self._beat_ns = 0.0
        self._edge_ns = LONG_AGO_NS
        self._early_ns, self._half_ns, self._late_ns = (self._bit_ns * n / 4 for n in (1, 3, 5))
        self._dip.watch(self._on_dip)

    def _on_dip(self, level: int) -> None:
        self._edge(self._clock.now, level)

    def _edge(self, now: int, level: int) -> None:
        run_ns, self._edge_ns = now - self._edge_ns, now
        if self._wanted:
            if run_ns < self._early_ns:
                self._give_up("line_code", f"a pulse of {run_ns} ns is no half-bit")
            else:
                self._decode(now, level)
            if self._wanted or self._rest_ns > now:
                return  # inside a packet, or its last bit
        if not level:
            self._rest_ns = max(self._rest_ns, now)
        elif not self._lost or run_ns > self._late_ns:
            self._open(now)

    def _missed_beat(self) -> None:
        self._give_up("cut_short", f"no edge where one was due, after {len(self._bits)} bits")

    @abstractmethod
    def _open(self, now: int) -> None:
        """Dip has risen out of idle."""

    @abstractmethod
    def _decode(self, now: int, level: int) -> None:
        """Take an edge inside a packet."""

    @abstractmethod
    def _halves(self, digits: bytes) -> Iterator[int]:
        """The level of each half-bit."""

    def _push(self, bit: int) -> None:
        self._bits.append(ZERO + bit)
        if len(self._bits) == self._wanted:
            self._examine()

    def _finish(self, packet: Packet) -> None:
        protocol = self._protocol
        bit_ns = self._check_rate(self._beat_ns - self._first_beat_ns)
        self._rest_ns = end_ns = self._beat_ns + self.BEAT_TO_END * bit_ns
        reply = self._deliver(packet, self._start_ns, round(end_ns))
        if packet.kind == "read":
            reply_ns = end_ns + protocol.turnaround_bits * bit_ns
            self._rest_ns = reply_ns + protocol.reply_bits * bit_ns
            if reply:
                self._answer(reply, reply_ns, bit_ns / 2)

    def _answer(self, digits: bytes, start_ns: float, half_ns: float) -> None:
        before = None  # until the first reply, the MCU's pull-up holds Dos high
        for place, level in enumerate([*self._halves(digits), self._resting]):
            if level != before:
                when_ns = max(self._clock.now, round(start_ns + place * half_ns))
                self._clock.call_at(when_ns, partial(self._dos.drive, level))
            before = level


class BiphaseMark(SelfClocked):
    """The beat starts a bit."""

    _undecided = False  # a bit has begun and has had no middle edge so far

    def _open(self, now: int) -> None:
        self._begin(now)
        self._first_beat_ns = now
        self._beat(now)

    def _beat(self, now: int) -> None:
        self._beat_ns, self._undecided = now, True
        if len(self._bits) + 1 == self._wanted:  # a last 0 may have no edge after it
            self._clock.call_at(now + math.ceil(self._half_ns), partial(self._time_out, now))

    def _time_out(self, beat_ns: int) -> None:
        if self._wanted and self._undecided and self._beat_ns == beat_ns:
            self._undecided = False
            self._push(0)

    def _decode(self, now: int, level: int) -> None:
        since_ns = now - self._beat_ns
        if self._undecided:
            self._undecided = False
            self._push(since_ns < self._half_ns)
        if self._wanted and since_ns > self._late_ns:
            self._missed_beat()
        elif self._wanted and since_ns >= self._half_ns:
            self._beat(now)

    def _halves(self, digits: bytes) -> Iterator[int]:
        level = 0
        for digit in digits:
            level ^= 1
            yield level
            level ^= digit & 1
            yield level


class Manchester(SelfClocked):
    """The beat is the middle of a bit, and the level after it is the bit."""

    BEAT_TO_END = 0.5

    def _listen(self, nets: Mapping[str, Net]) -> None:
        super()._listen(nets)
        self._held_ns: list[int] = []
        self._first_bit = self._protocol.preamble.startswith(b"1")

    def _on_dip(self, level: int) -> None:
        now, held = self._clock.now, self._held_ns
        if self._protocol.preamble or self._wanted or not (level or held):
            self._edge(now, level)
            return
        # A leading 1 starts low, like the idle line. With no preamble to go by, wait for a
        # pulse that is a whole bit long: it runs from beat to beat.
        held.append(now)
        if len(held) > 1 and now - held[-2] >= self._half_ns:
            self._first_bit, self._held_ns = len(held) % 2 == 0, []
            for place, edge_ns in enumerate(held):
                self._edge(edge_ns, 1 - place % 2)

    def _open(self, now: int) -> None:
        half_ns = self._bit_ns / 2
        self._begin(now - half_ns if self._first_bit else now)
        self._first_beat_ns = now if self._first_bit else now + half_ns
        self._beat_ns = self._first_beat_ns - self._bit_ns
        self._decode(now, 1)

    def _decode(self, now: int, level: int) -> None:
        since_ns = now - self._beat_ns
        if since_ns > self._late_ns:
            self._missed_beat()
        elif since_ns >= self._half_ns:
            self._beat_ns = now
            self._push(level)

    def _halves(self, digits: bytes) -> Iterator[int]:
        for digit in digits:
            yield ~digit & 1
            yield digit & 1


LINES: Mapping[str, type[Line]] = {
    "two-wire": TwoWire,
    "biphase-mark": BiphaseMark,
    "manchester": Manchester,
}
