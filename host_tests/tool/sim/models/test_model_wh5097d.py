"""The WH5097D model, driven by hand at its pins as docs/wh5097d-protocol.md has it."""

import binascii
import functools
import operator
import tomllib

import pytest

from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.stubs.clock import VirtualClock
from helpers import ROOT

MS = 1_000_000
EXAMPLE = ROOT / "boards/protocols/example-two-wire.toml"
BIPHASE = ROOT / "host_tests/helpers/biphase-protocol.toml"
EVERY = 0xFFF  # the example's broadcast address

# A description, and what to change in its tables.
VARIANTS = {
    "two-wire": (EXAMPLE, {}),
    "sum": (EXAMPLE, {"checksum": {"kind": "sum", "width": 7, "init": 5, "xor_out": 0x41}}),
    "xor": (EXAMPLE, {"checksum": {"kind": "xor"}, "packets": {"turnaround_bits": 0}}),
    "none": (EXAMPLE, {"checksum": {"kind": "none"}, "line": {"preamble": ""}}),
    "biphase": (BIPHASE, {}),
    "biphase-ends-in-0": (BIPHASE, {"line": {"end": "10"}, "packets": {"turnaround_bits": 0}}),
    "two-a-packet": (BIPHASE, {"packets": {"chips_per_dim": 2}}),
    "manchester": (BIPHASE, {"line": {"code": "manchester"}}),
    "manchester-from-1": (EXAMPLE, {"line": {"code": "manchester"}}),
    "manchester-bare": (BIPHASE, {"line": {"code": "manchester", "preamble": "", "end": ""}}),
}


def checksum(body, kind, width, poly, init, xor_out):
    if kind == "none":
        return ""
    if kind == "crc":  # by long division
        value = int(body, 2) << width ^ init << len(body)
        while value >> width:
            value ^= (1 << width | poly) << value.bit_length() - width - 1
    else:
        padded = body + "0" * (-len(body) % width)
        groups = [int(padded[at : at + width], 2) for at in range(0, len(padded), width)]
        value = functools.reduce(operator.add if kind == "sum" else operator.xor, groups, init)
    return f"{(value ^ xor_out) % (1 << width):0{width}b}"


class Rig:
    """A bench and a bit-banging host. Bits are strings of digits."""

    def __init__(self, variant="two-wire", count=3, pins=()):
        path, changes = VARIANTS[variant]
        self.protocol = tomllib.loads(path.read_text())
        for table, keys in changes.items():
            self.protocol[table].update(keys)
        self.line, self.packets = self.protocol["line"], self.protocol["packets"]
        self.first = self.protocol["addressing"]["first"]
        names = ("mosi", "sck", "dis", "miso", "vsync", *pins)
        board = {
            "chip": "wh5097d",
            "count": count,
            "pins": {name: pin for pin, name in enumerate(names)},
            "vsync": {"source": "generated"},
            "drive": {"protocol": self.protocol},
            "supply": {"polarity": "positive"},
        }
        self.clock, self.count = VirtualClock(), count
        bench = Bench(self.clock, board)
        self.nets, self.panel = bench.nets, bench.panel

    def wait(self, ns):
        self.clock.run_to(self.clock.now + ns)

    def encode(self, kind, **values):
        body, step = "", -1 if self.line["bit_order"] == "lsb" else 1
        for name, width in (field.split(":") for field in self.packets[kind]):
            value = int(name, 0) if name[0].isdigit() else values[name]
            for each in value if name == "levels" else [value]:
                body += f"{each:0{width}b}"[::step]
        check = checksum(body, **self.protocol["checksum"])
        return self.line["preamble"] + body + check + self.line["end"]

    def halves(self, digits):
        levels = [0]
        for bit in map(int, digits):
            if self.line["code"] == "biphase-mark":
                levels += [1 - levels[-1], 1 - levels[-1] ^ bit]
            else:
                levels += [1 - bit if self.line["code"] == "manchester" else bit, bit]
        return levels[1:]

    def play(self, digits, listen=0, speed=1, gap=1):
        """Gives Dos in the middle of each half of `listen` more bits."""
        self.wait(round(self.line["gap_us"] * 1000 * gap))
        start_ns, half_ns = self.clock.now, 5e8 / self.line["bit_hz"] / speed
        sent, heard = self.halves(digits), []
        for place, level in enumerate(sent + [0, 0] * listen):
            self.nets["sck"].drive(place % 2 if self.line["code"] == "two-wire" else 0)
            self.nets["mosi"].drive(level)
            if place >= len(sent):
                self.wait(round(half_ns / 2))
                heard.append(self.nets["miso"].level)
            self.clock.run_to(start_ns + round((place + 1) * half_ns))
        self.nets["sck"].drive(0)
        self.nets["mosi"].drive(0)
        return heard

    def send(self, kind, **values):
        self.play(self.encode(kind, **values))

    def answers(self, chip, register, data):
        """Whether the chip's reply is exactly that one; None if Dos stays low."""
        values = {"address": self.first + chip, "register": register, "data": data}
        reply, turnaround = self.encode("reply", **values), self.packets["turnaround_bits"]
        heard = self.play(self.encode("read", **values), turnaround + len(reply))
        return heard == [0, 0] * turnaround + self.halves(reply) if any(heard) else None

    def assign(self):
        self.nets["dis"].drive(1)
        one_by_one = self.protocol["addressing"]["scheme"] == "one-by-one"
        for chip in range(self.count if one_by_one else 1):
            self.send("assign", address=self.first + chip)
        self.nets["dis"].drive(0)

    def configure(self, **codes):
        words = {}
        for name, code in codes.items():
            register, low, _ = self.protocol["registers"][name]
            words[register] = words.get(register, 0) | code << low
        for register, data in words.items():
            everyone = self.protocol["addressing"]["broadcast"]
            self.send("write", address=everyone, register=register, data=data)

    def frame(self, levels):
        step = self.packets["chips_per_dim"]
        for chip in range(0, self.count, step):
            part = levels[4 * chip : 4 * (chip + step)]
            self.send("dim", address=self.first + chip, count=len(part) // 4, levels=part)
        if "sync" in self.packets:
            self.send("sync")

    def start(self, **codes):
        """For the example's registers: 30 mA, shorts from 5 V, all lit."""
        self.assign()
        self.configure(current1=127, current2=127, current3=127, current4=127)
        self.configure(enable=1, current_range=3, short_threshold=3, **codes)
        self.frame([4095] * 4 * self.count)
        return self

    def rules(self):
        return [violation.rule for violation in self.panel.violations]


def test_the_hosts_crc_is_the_standard_one():
    body = "".join(f"{byte:08b}" for byte in b"123456789")
    expected = binascii.crc_hqx(b"123456789", 0x1D0F)
    assert int(checksum(body, "crc", 16, 0x1021, 0x1D0F, 0), 2) == expected


@pytest.mark.parametrize("variant", VARIANTS)
def test_address_configure_dim_and_read(variant):
    rig = Rig(variant)
    example = VARIANTS[variant][0] == EXAMPLE
    rig.assign()
    rig.configure(current1=127, current2=64, current_range=2 if example else 1, enable=2 - example)
    levels = [4095, 0, *range(1, 4000, 400)]
    rig.frame(levels)
    assert rig.panel.codes() == levels
    first, second = rig.panel.outputs()[:2]
    assert (first.duty, second.duty, first.current_ma, rig.panel.peak_ma) == (1, 0, 20, 20)
    assert second.current_ma == pytest.approx(2 + 18 * 64 / 127 if example else 20 * 64 / 127)
    assert [burst.codes for burst in rig.panel.bursts][2] == tuple(levels[8:])
    assert rig.answers(1, 2, 0x407F) if example else rig.answers(1, 0x13, 127 << 5 | 1 << 1)
    assert rig.answers(2, 0, 0b101) if example else rig.answers(2, 0x2A, 2 << 9)
    assert rig.answers(3, 0 if example else 0x2A, 0) is None
    assert (len(rig.panel.frames_ns), rig.rules()) == (1, [])


def test_256_chips():
    rig = Rig(count=256).start()
    levels = [n * 37 % 4096 for n in range(1024)]
    rig.frame(levels)
    assert rig.panel.codes() == levels and rig.answers(255, 3, 0x7F7F) and not rig.rules()


def test_levels_wait_for_sync_and_scanning_shares_the_time():
    rig = Rig().start()
    rig.send("dim", address=2, count=1, levels=[1, 2, 3, 4])
    assert rig.panel.codes() == [4095] * 12
    rig.send("sync")
    assert rig.panel.codes()[3:9] == [4095, 1, 2, 3, 4, 4095]
    rig.send("write", address=1, register=1, data=3 << 5 | 1 << 4)
    assert [output.duty for output in rig.panel.outputs()[::8]] == [0.25, 1]
    assert (rig.panel.setting(0, "scan_rows"), rig.panel.chips[0].value("scan_rows")) == (3, 4)


@pytest.mark.parametrize(
    ("kind", "values", "rule"),
    [
        ("write", {"register": 9, "data": 0}, "unknown_register"),
        ("write", {"register": 4, "data": 0}, "read_only"),
        ("write", {"register": 2, "data": 0x80}, "unnamed_bits"),
        ("write", {"register": 0, "data": 7 << 3}, "bad_code"),
        ("read", {"register": 0}, "broadcast_read"),
        ("dim", {"count": 65, "levels": [0] * 4}, "dim_count"),
        ("assign", {}, "dis_level"),
        ("reply", {"data": 0}, "unknown_packet"),
    ],
)
def test_forbidden_packets(kind, values, rule):
    rig = Rig().start()
    rig.send(kind, address=EVERY, **values)
    assert rig.rules() == [rule]


def test_addressing_mistakes():
    rig = Rig()
    rig.frame([1] * 12)
    rig.nets["dis"].drive(1)
    rig.send("assign", address=2)
    rig.send("sync")
    assert rig.rules() == ["dim_before_addressing", "address_order", "dis_level"]


@pytest.mark.parametrize("variant", ["two-wire", "biphase", "manchester"])
@pytest.mark.parametrize("rule", ["checksum", "cut_short", "short_gap", "bit_rate"])
def test_line_errors_are_named_and_the_next_packet_is_heard(variant, rule):
    rig = Rig(variant)
    rig.assign()
    digits = rig.encode("dim", address=rig.first, count=1, levels=[0] * 4)
    if rule == "checksum":
        digits = digits[:40] + "1" + digits[41:]
    elif rule == "cut_short":
        digits = digits[:40]
    rig.play(digits, speed=1.03 if rule == "bit_rate" else 1, gap=0.5 if rule == "short_gap" else 1)
    rig.wait(2 * MS)
    rig.frame(list(range(12)))
    assert (rig.panel.codes(), rig.rules()) == (list(range(12)), [rule])


@pytest.mark.parametrize(
    ("variant", "speed", "rules"),
    [("two-wire", 0.1, []), ("biphase", 0.985, []), ("biphase", 0.97, ["bit_rate"])],
)
def test_only_two_wire_may_run_slow(variant, speed, rules):
    rig = Rig(variant)
    rig.assign()
    rig.play(rig.encode("dim", address=rig.first, count=1, levels=[0] * 4), speed=speed)
    assert (len(rig.panel.bursts), rig.rules()) == (1, rules)


def test_bad_end_code_glitch_and_talking_over_a_reply():
    rig = Rig("biphase")
    rig.play(rig.encode("write", address=0, register=0x10, data=0)[:-1] + "0")
    rig.wait(MS)
    rig.play("1", speed=4)
    assert rig.rules() == ["end_code", "line_code"]
    rig = Rig().start()
    rig.play(rig.encode("read", address=1, register=0) + "1" * 56)
    assert rig.rules() == ["dip_in_reply"]


@pytest.mark.parametrize(("multiplier", "rules"), [(5, []), (6, ["pwm_rate"])])
def test_pwm_is_at_most_3840_hz(multiplier, rules):
    rig = Rig().start(multiplier=multiplier)
    for _ in range(8):
        rig.wait(10**9 // 120)
        rig.send("sync")
    assert rig.rules() == rules


@pytest.mark.parametrize(
    ("kind", "status", "duty"),
    [("open", 1 << 2, 0), ("short", 1 << 6, 1), ("over_temperature", 1 << 8, 0)],
)
def test_faults_show_while_they_last(kind, status, duty):
    rig = Rig().start()
    rig.panel.inject(kind, 1, 2)
    assert (rig.panel.flagged_ns, rig.panel.outputs()[6].duty) == (rig.clock.now, duty)
    assert rig.answers(1, 4, status) and rig.answers(0, 4, 0)
    rig.panel.repair(kind, 1, 2)
    assert rig.answers(1, 4, 0) and rig.panel.outputs()[6].duty == 1


def test_reset_and_dead_chips():
    rig = Rig().start()
    rig.panel.inject("reset", 1)
    rig.frame([4095] * 12)
    assert [output.duty for output in rig.panel.outputs()[::4]] == [1, 0, 1]
    assert [rig.answers(chip, 4, 0) for chip in range(3)] == [True, None, True]
    rig.panel.inject("dead", 1)
    rig.start()
    assert [rig.answers(chip, 4, 0) for chip in range(3)] == [None, None, True]
    rig.panel.repair("dead", 1)
    rig.start()
    assert [rig.answers(chip, 4, 0) for chip in range(3)] == [True] * 3
    assert ({output.duty for output in rig.panel.outputs()}, rig.rules()) == ({1}, [])


def test_supply_pins_and_channel_voltages():
    rig = Rig(pins=["supply", "en"]).start()
    assert rig.panel.dark() and rig.panel.peak_ma == 0
    rig.nets["en"].drive(1)
    rig.wait(30 * MS)
    assert rig.panel.setting(0, "open") == 0b1111  # starved: under 0.2 V
    rig.nets["supply"].oscillate(100_000, 612 / 1024)
    rig.frame([4095, 0, *[4095] * 10])
    rig.wait(30 * MS)
    assert (rig.panel.load.code, rig.panel.peak_ma) == (612, 30)
    assert min(rig.panel.load.drains_v) == pytest.approx(1.3, abs=0.01)
    assert rig.answers(0, 5, 0xFF00 | round(rig.panel.load.drain_v(0) / 0.020))


def test_unknown_names_are_refused():
    panel = Rig().panel
    for call, arguments in (
        (panel.inject, ["over_voltage"]),
        (panel.inject, ["open", 3]),
        (panel.setting, [0, "gain"]),
    ):
        with pytest.raises(ToolError):
            call(*arguments)
