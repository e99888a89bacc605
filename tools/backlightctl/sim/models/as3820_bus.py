"""The AS3820 chain's SPI pins (§8.8): one listener for all the chips, and the timing of §8.9.

Each chip passes on what it hears a byte later, and puts the bytes that it is asked for in
place of those after the header. Figures 8.22, 8.23 and 8.30 misprint their first byte;
this follows Table 1 of §8.8.4 and the other figures.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from backlightctl.sim.wires import Clock, Net

PERIOD_NS = 100
LEVEL_NS = 40  # t8, t9
DATA_NS = 5  # t4, t5
SETUP_NS = 50  # t1
HOLD_NS = 100  # t2; guess: from the last rising edge, since t11 is from the falling one
FALL_TO_DESELECT_NS = 50  # t11
GAP_NS = 100  # t3
LONG_AGO_NS = -(10**9)

SAME_DATA, OWN_DATA = 0x00, 0x3F  # the two device addresses of a broadcast


class Header(NamedTuple):
    broadcast: bool
    device: int
    read: bool
    address: int
    data_bytes: int  # for each chip
    length: int

    @classmethod
    def parse(cls, data: bytes | bytearray) -> "Header | None":
        """None until it is whole."""
        length = 2 if data and data[0] & 0x40 else 3
        if len(data) < length:
            return None
        first, last = data[0], data[length - 1]
        data_bytes = 1 if length == 2 else data[1]
        return cls(first >= 0x80, first & 0x3F, last >= 0x80, last & 0x7F, data_bytes, length)


class Chain(Protocol):
    count: int

    def echoes(self) -> bool:
        """Whether every chip passes its input on."""

    def answer(self, header: Header) -> bytes:
        """What a read puts after its header; nothing if no chip is addressed."""

    def receive(self, data: bytes, start_ns: int) -> None:
        """xCS has risen after these whole bytes."""


class Bus:
    def __init__(
        self,
        clock: Clock,
        nets: Mapping[str, Net],
        chain: Chain,
        violate: Callable[[str, str], None],
    ) -> None:
        self._clock = clock
        self._chain = chain
        self._violate = violate
        self._sck, self._sdi = nets["sck"], nets["mosi"]
        self._sdo = nets.get("miso") or Net("miso")
        self._selected = False
        self._start_ns = self._end_ns = LONG_AGO_NS
        self._rise_ns = self._fall_ns = self._data_ns = LONG_AGO_NS
        self._heard = bytearray()
        self._answer = b""
        self._answer_at = 0
        self._bits_in = 1  # a marker, and below it the bits of the byte so far
        self._bits_out = 0
        self._reported: set[str] = set()
        self._sck.watch(self._on_sck)
        self._sdi.watch(self._on_sdi)
        nets["cs0"].watch(self._on_select)

    def _on_sck(self, level: int) -> None:
        if not self._selected:
            return
        now = self._clock.now
        if level:
            if (
                now - self._rise_ns < PERIOD_NS
                or now - self._fall_ns < LEVEL_NS
                or now - self._data_ns < DATA_NS
                or now - self._start_ns < SETUP_NS
            ):
                self._explain_early_rise(now)
            self._rise_ns = now
            self._bits_in = bits = self._bits_in << 1 | self._sdi.level
            if bits > 0xFF:
                self._end_byte(bits & 0xFF)
        else:
            if now - self._rise_ns < LEVEL_NS:
                self._check("sck_high", "t9", now - self._rise_ns, LEVEL_NS)
            self._fall_ns = now
            self._sdo.drive(self._bits_out >> 7 & 1)
            self._bits_out <<= 1

    def _end_byte(self, byte: int) -> None:
        heard = self._heard
        heard.append(byte)
        self._bits_in = 1
        if len(heard) <= 3 and (header := Header.parse(heard)) and header.length == len(heard):
            if header.read and heard[0]:
                self._answer, self._answer_at = self._chain.answer(header), header.length
        place = len(heard) - self._chain.count
        if place < 0 or not self._chain.echoes():
            self._bits_out = 0
        elif 0 <= place - self._answer_at < len(self._answer):
            self._bits_out = self._answer[place - self._answer_at]
        else:
            self._bits_out = heard[place]

    def _on_sdi(self, level: int) -> None:
        self._data_ns = now = self._clock.now
        if now - self._rise_ns < DATA_NS and self._selected:
            self._check("data_hold", "t5", now - self._rise_ns, DATA_NS)

    def _on_select(self, level: int) -> None:
        now = self._clock.now
        if not level:
            self._selected, self._start_ns = True, now
            self._heard.clear()
            self._reported.clear()
            self._answer, self._bits_in, self._bits_out = b"", 1, 0
            self._sdo.drive(0)
        elif self._selected:
            self._selected = False
            self._sdo.release()
            if self._rise_ns >= self._start_ns:
                self._end_transfer(now)
            self._end_ns = now

    def _end_transfer(self, now: int) -> None:
        self._check("select_gap", "t3", self._start_ns - self._end_ns, GAP_NS)
        self._check("select_hold", "t2", now - self._rise_ns, HOLD_NS)
        low_ns = 0 if self._sck.level else now - self._fall_ns
        self._check("select_hold", "t11", low_ns, FALL_TO_DESELECT_NS)
        if spare := self._bits_in.bit_length() - 1:
            self._violate("partial_byte", f"{spare} clocks after the last whole byte (§8.8.4)")
        self._chain.receive(bytes(self._heard), self._start_ns)

    def _explain_early_rise(self, now: int) -> None:
        self._check("select_setup", "t1", now - self._start_ns, SETUP_NS)
        # Edges fall on whole nanoseconds, so one period of exactly 10 MHz may be one short.
        self._check("sck_rate", "the SCLK period", now - self._rise_ns, PERIOD_NS - 1)
        self._check("sck_low", "t8", now - self._fall_ns, LEVEL_NS)
        self._check("data_setup", "t4", now - self._data_ns, DATA_NS)

    def _check(self, rule: str, name: str, took_ns: int, least_ns: int) -> None:
        """Once for each rule and transfer."""
        if took_ns < least_ns and rule not in self._reported:
            self._reported.add(rule)
            self._violate(rule, f"{name} is {took_ns} ns, under {least_ns} ns (§8.9)")
