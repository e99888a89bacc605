"""The LED7708 model, driven by hand at its pins."""

import heapq
import itertools
from types import SimpleNamespace

import pytest

from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.models.led7708 import STATUS_ORDER_8_8_2

MS = 1_000_000
ON = 0x2531  # ST's DEVCFG0: OVRE, GSME, DTS0, SCAD, OCAD, DEN
WIDE = 0x8640  # DEVCFG1: 256-bit frames at unity gain
DTIN, DASS, DSYS, CSRD = 0x0800, 0x1000, 0x2000, 0x4000
HALF = [0x8000] * 16


class Rig:
    """A clock, a bench and a bit-banging host. Lists of words have chip 0's first."""

    def __init__(self, count=1, source="generated", pins=(), **drive):
        self.now, self.count = 0, count
        self._alarms, self._order = [], itertools.count()
        names = ("sck", "mosi", "miso", "le", "vsync", "fault", *pins)
        board = {
            "chip": "led7708",
            "count": count,
            "pins": {name: pin for pin, name in enumerate(names)},
            "vsync": {"source": source, "hz": 100},
            "drive": {"riseth_ohm": 40_000, "gsck_hz": 6_553_600, **drive},  # 30 mA, 10 ms
        }
        self.bench = Bench(self, board)
        self.nets, self.panel = self.bench.nets, self.bench.panel

    def call_at(self, when_ns, action):
        live = [action]
        heapq.heappush(self._alarms, (when_ns, next(self._order), live))
        return SimpleNamespace(cancel=live.clear)

    def wait(self, ns):
        end = self.now + ns
        while self._alarms and self._alarms[0][0] <= end:
            self.now, _, live = heapq.heappop(self._alarms)
            for action in live:
                action()
        self.now = end

    def shift(self, value, bits, key=0, low=20, high=20):
        got = 0
        for left in reversed(range(bits)):
            self.nets["mosi"].drive(value >> left & 1)
            self.nets["le"].drive(int(left < key))
            self.wait(low)
            got = got << 1 | self.nets["miso"].level
            self.nets["sck"].drive(1)
            self.wait(high)
            self.nets["sck"].drive(0)
        self.nets["le"].drive(0)
        return got

    def send(self, key, words, width=16):
        words = [words] * self.count if isinstance(words, int) else words
        value = sum(word << width * n for n, word in enumerate(words))
        return self.shift(value, width * len(words), key)

    def read(self, key, words=0):
        self.send(key, words)
        got = self.shift(0, 16 * self.count + self.panel.read_lag)
        return [got >> 16 * n & 0xFFFF for n in range(self.count)]

    def start(self, devcfg1=WIDE, devcfg0=ON, codes=None):
        for key, word in ((8, devcfg0 & ~1), (8, devcfg1), (4, 0xFFFF), (8, devcfg0)):
            self.send(key, word)
        if codes:
            self.send(2, codes * self.count)
        self.wait(35 * MS)
        return self

    def rules(self):
        return {violation.rule for violation in self.panel.violations}

    def duty(self, channel=0):
        return self.panel.outputs()[channel].duty


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("order", [None, STATUS_ORDER_8_8_2])
def test_st_start_up_and_continuous_status(count, order):
    rig = Rig(count).start(0xC640)
    rig.panel.status_order = order or rig.panel.status_order
    codes = [500 * n + 1 for n in range(16 * count)]
    rig.send(2, codes)
    status = 0x3531_C640_FFFF_0000_0000 if order else 0x0000_FFFF_0000_3531_C640
    assert rig.send(3, codes) == sum(status << 176 + 256 * n for n in range(count))
    assert rig.panel.codes() == codes
    assert (rig.duty(1), rig.panel.peak_ma, rig.rules()) == (501 / 65536, 30, set())
    rig.read(6)
    rig.wait(MS)
    assert rig.send(2, [0] * 16 * count) == 0  # the read discarded the status
    burst = rig.panel.bursts[-1]
    assert (burst.clocks, burst.end_ns - burst.start_ns) == (256 * count, 256 * count * 40 - 20)


@pytest.mark.parametrize("longer", [0, 1])
@pytest.mark.parametrize("lag", [0, 1])
def test_keys_reads_and_echo(longer, lag):
    rig = Rig(2)
    rig.panel.read_lag = lag
    assert rig.read(10 + longer, [0, 0x8000]) == [0x0002, 0x8040]  # Table 19
    rig.send(4 + longer, [0x1234, 0xABCD])
    rig.send(12 + longer, [5, 6])
    rig.send(8 + longer, [0x104C, 0x8180])  # chip 0's bits are all read-only
    assert rig.read(10 + longer, [0, 0x8000]) == [0x0002, 0x8180]
    assert rig.read(6 + longer) == [0, 0]
    assert [rig.panel.setting(1, name) for name in ("chsel", "latency")] == [0xABCD, 0x30006]
    assert rig.shift(0xA5 << 32, 40) & 0xFF == 0xA5
    rig.nets["le"].drive(1)
    rig.nets["le"].drive(0)
    assert not rig.rules()


@pytest.mark.parametrize(("devcfg1", "top"), [(0x8040, 0xFFF), (0x8440, 0xFFFF), (0x8240, 0xFFF)])
def test_formats_and_group_dimming(devcfg1, top):
    rig = Rig(2).start(devcfg1)
    words = [0xF001 + 99 * n for n in range(32)]
    codes = [word & top for word in words]
    if devcfg1 & 0x200:
        rig.send(2, codes, width=12)
    else:
        for channel in reversed(range(16)):
            rig.send(1 if channel else 2, words[channel::16])
    assert rig.panel.codes() == codes
    assert rig.panel.bursts[-1].codes == tuple(codes[16:])
    assert rig.panel.bursts[-1].clocks == (384 if devcfg1 & 0x200 else 512)
    rig.send(8, ON & ~0x400)
    rig.send(4, 0xFFFE)
    assert rig.panel.codes() == [codes[0]] * 16 + [codes[16]] * 16
    assert (rig.duty(0), rig.duty(1), rig.rules()) == (0, codes[0] / (top + 1), set())


@pytest.mark.parametrize(("gain", "ma"), [(0x00, 22.5), (0x08, 23.4375), (0x7F, 44.765625)])
def test_gain(gain, ma):
    assert Rig().start(0x8600 | gain, codes=HALF).panel.peak_ma == pytest.approx(ma)


@pytest.mark.parametrize(("dtin", "on_first", "duty"), [(0, 0, 0.5), (1, 0, 0.248), (1, 1, 0.5)])
def test_gssy_cuts_the_cycle_off(dtin, on_first, duty):
    rig = Rig(source="external")
    rig.panel.on_first_dtin = on_first
    rig.send(12, 0x4000)
    rig.start(WIDE | DSYS | DTIN * dtin, codes=HALF)
    assert rig.duty() == pytest.approx(duty)
    rig.bench.video.stop()
    rig.wait(30 * MS)
    assert rig.duty() == pytest.approx(0.4)
    rig.nets["vsync"].drive(1)
    rig.wait(30 * MS)
    assert rig.panel.dark()


def test_short_cycle_runs_once_a_pulse_or_repeats():
    rig = Rig(source="external", gsck_hz=4 * 4_915_200).start(WIDE | DSYS, codes=HALF)
    assert rig.duty() == pytest.approx(0.5 / 3)
    rig.panel.repeats_between_pulses = True
    assert rig.duty() == pytest.approx(0.5)


@pytest.mark.parametrize("dsys", [0, DSYS])
def test_dass_waits_for_the_end_of_the_cycle(dsys):
    rig = Rig(source="external").start(WIDE | DASS | dsys)
    rig.send(2, HALF)
    rig.wait(4 * MS)
    assert rig.panel.dark()
    rig.wait(2 * MS)
    assert rig.panel.codes() == HALF


def test_first_chip_makes_vsync():
    rig = Rig(2, "chip", rfosc_ohm=100_000).start([WIDE, WIDE | DSYS], codes=HALF)
    first, second = rig.bench.vsync_ns
    assert second - first == 65536 * 250
    assert (rig.duty(0), rig.duty(16), rig.rules()) == (0.5, pytest.approx(0.5), set())
    rig.send(8, ON & ~1)
    rig.wait(50 * MS)
    assert len(rig.bench.vsync_ns) == 2


BRIEF_LE = ("le", 1, 5), ("sck", 1, 5), ("le", 0, 0)


def edges(rig, *steps):
    for name, level, wait_ns in steps:
        rig.nets[name].drive(level)
        rig.wait(wait_ns)


@pytest.mark.parametrize(
    ("rules", "setup", "act"),
    [
        ("dclk_pulse", {}, lambda r: r.shift(0, 2, high=19)),
        ("dclk_pulse dclk_rate", {}, lambda r: r.shift(0, 2, low=13)),
        ("setup", {}, lambda r: edges(r, ("mosi", 1, 4), ("sck", 1, 0))),
        ("setup", {}, lambda r: edges(r, ("le", 1, 4), ("sck", 1, 0))),
        ("hold", {}, lambda r: edges(r, ("sck", 1, 4), ("mosi", 1, 0))),
        ("hold", {}, lambda r: edges(r, ("sck", 1, 4), ("le", 1, 0))),
        ("le_pulse too_few_clocks", {}, lambda r: edges(r, *BRIEF_LE)),
        ("bad_key", {}, lambda r: r.send(14, 0)),
        ("too_few_clocks", {"count": 2}, lambda r: r.shift(0, 31, 4)),
        ("too_few_clocks", {}, lambda r: r.start().shift(0, 255, 2)),
        ("latch_count", {}, lambda r: [r.send(key, 0) for key in [1] * 14 + [2]]),
        ("latch_count", {}, lambda r: r.start().send(1, 0)),
        ("", {}, lambda r: [r.send(key, 0) for key in [1, 4] + [1] * 15 + [2]]),
        ("locked_bit", {}, lambda r: r.start().send(8, ON | 0x0800)),
        ("locked_bit", {}, lambda r: r.start().send(8, ON | 0x4000)),
        ("locked_bit", {}, lambda r: r.start().send(8, WIDE | DSYS)),
        ("over_current", {"riseth_ohm": 14_300}, lambda r: r.start(WIDE | 2, ON | 0x0800)),
        ("current_range", {"riseth_ohm": 20_000}, lambda r: r.start()),
        ("current_range", {}, lambda r: r.start(WIDE, ON | 0x0800)),
        ("csrd_format", {}, lambda r: r.send(8, 0x8040 | CSRD)),
        ("gsck_rate", {}, lambda r: r.nets["gsck"].oscillate(25.1e6)),
        ("gsck_pulse", {}, lambda r: r.nets["gsck"].oscillate(25e6, 0.4)),
        ("gssy_clash", {"count": 2, "source": "chip"}, lambda r: r.start()),
    ],
)
def test_rule_fires(rules, setup, act):
    rig = Rig(**setup)
    act(rig)
    assert rig.rules() == set(rules.split())


@pytest.mark.parametrize(("early_ns", "late"), [(10_240, False), (10_239, True), (20, False)])
def test_frame_in_flight(early_ns, late):
    rig = Rig(source="external").start(WIDE | DSYS)
    rig.wait(50 * MS - early_ns - rig.now)
    rig.send(2, HALF)
    rig.call_at(rig.now + 5000, lambda: rig.bench.video.pulse(100))  # noise is excused
    rig.wait(100)
    assert rig.rules() == ({"frame_in_flight"} if late else set())
    rig.panel.violations.clear()
    rig.send(2, HALF)
    assert not rig.rules()


@pytest.mark.parametrize(
    ("kind", "devcfg0", "chsta", "flags", "lit"),
    [
        ("open", ON, 8, 0x1004, False),
        ("open", ON & ~0x10, 8, 0x0006, False),
        ("short", ON, 8, 0x1000, False),
        ("short", ON & ~0x20, 8, 0x1000, True),
        ("over_temperature", ON, 0, 0x1008, True),
        ("over_voltage", ON, 0, 0x0042, False),
    ],
)
def test_fault_is_flagged_and_cleared(kind, devcfg0, chsta, flags, lit):
    rig = Rig(2).start(WIDE, devcfg0, HALF)
    rig.panel.inject(kind, 1, 3)
    rig.wait(10 * MS)
    assert (rig.read(7), rig.read(11)) == ([0, chsta], [devcfg0 | 0x1000, devcfg0 | flags])
    assert (rig.nets["fault"].level, rig.duty(19) > 0) == (0, lit)
    assert 35 * MS < rig.panel.flagged_ns < 40 * MS
    rig.panel.repair(kind, 1, 3)
    rig.wait(10 * MS)
    latched = devcfg0 == ON and kind != "over_temperature"
    assert rig.nets["fault"].level == (not latched)
    rig.start(WIDE, devcfg0)
    assert (rig.nets["fault"].level, rig.duty(19), rig.rules()) == (1, 0.5, set())


@pytest.mark.parametrize(
    ("dts", "code", "chsta"), [(0, 999, 0), (2, 999, 1), (3, 999, 0), (1, 0, 0), (1, 60, 0)]
)
def test_short_needs_a_threshold_and_10_us_of_light(dts, code, chsta):
    rig = Rig()
    rig.panel.short_v = 7
    rig.panel.inject("short")
    assert rig.start(WIDE, ON & ~0x300 | dts << 8, [code] * 16).read(6) == [chsta]


def test_brown_out_and_dead_chip():
    rig = Rig(3).start(codes=HALF)
    rig.panel.inject("reset", 1)
    rig.send(2, HALF * 3)
    rig.send(15, 0)
    assert (rig.duty(0), rig.duty(16), rig.read(11, 0x8000)) == (0.5, 0, [WIDE, 0x8040, WIDE])
    rig.start(codes=HALF).panel.inject("dead", 1)
    assert rig.read(11) == [0, 0, 0x3531]
    assert rig.shift(2**99 - 1, 99) == 0
    rig.start(codes=HALF)
    assert [rig.duty(n) for n in (0, 16, 32)] == [0.5, 0, 0]
    rig.panel.repair("dead", 1)
    assert rig.read(11)[1] == 0x0002
    assert not rig.start(codes=HALF).rules()
    rig.send(15, 0)
    assert rig.rules() == {"bad_key"}
    with pytest.raises(ToolError, match="no chip 3"):
        rig.panel.inject("open", 3)


def test_lren():
    rig = Rig(pins=["en"])
    rig.shift(0, 16, 15, low=1)
    rig.nets["en"].drive(1)
    assert rig.read(11) == [0]
    rig.wait(MS)
    assert rig.start(codes=HALF).duty() == 0.5
    rig.nets["en"].drive(0)
    assert (rig.panel.dark(), rig.panel.setting(0, "chsel"), rig.rules()) == (True, 0, set())


@pytest.mark.parametrize(
    ("readings", "dark_while_low", "lit_after"),
    [
        ({}, True, False),
        ({"keeps_registers": True}, True, True),
        ({"ignores_lren": True}, False, True),
    ],
)
def test_what_lren_does(readings, dark_while_low, lit_after):
    rig = Rig(pins=["en"])
    rig.panel.assume(reset_values={"devcfg1": 0x0041}, **readings)
    rig.nets["en"].drive(1)
    rig.wait(2 * MS)
    rig.start(codes=HALF).nets["en"].drive(0)
    assert rig.panel.dark() == dark_while_low
    rig.nets["en"].drive(1)
    rig.wait(5 * MS)
    assert (rig.duty(), rig.read(10, 0x8000)) == ((0.5, [WIDE]) if lit_after else (0, [0x8041]))


@pytest.mark.parametrize("stage", ["by_key", "fixed"])
def test_a_fixed_stage_spoils_packed_frames_and_not_words(stage):
    rig, codes = Rig(2), list(range(1, 33))
    rig.panel.assume(stage=stage)
    rig.start(codes=codes[:16]).send(2, codes)
    assert rig.panel.codes() == (codes[:16] + codes[1:17] if stage == "fixed" else codes)
    rig.send(8, WIDE & ~0x0200)
    for channel in reversed(range(16)):
        rig.send(1 if channel else 2, [codes[channel], codes[16 + channel]])
    assert rig.panel.codes() == codes and rig.rules() == set()


@pytest.mark.parametrize(("stage", "delay"), [("by_key", 32), ("by_format", 512)])
def test_chips_left_running_may_echo_late(stage, delay):
    rig = Rig(2)
    left = {"devcfg0": ON, "devcfg1": WIDE, "chsel": 0xFFFF, "brt": 0x8000}
    rig.panel.assume(stage=stage, left_with=left)
    rig.wait(5 * MS)
    assert rig.duty(31) == 0.5 and rig.shift(0xA5C3 << 600, 616) == 0xA5C3 << 600 - delay
    rig.send(8, [0x0000] * 32)
    rig.send(8, [0x8040] * 32)
    assert rig.panel.dark() and rig.shift(0xA5C3 << 32, 48) & 0xFFFF == 0xA5C3
    assert rig.read(10, 0x8000) == [0x8040] * 2 and rig.rules() == set()


@pytest.mark.parametrize(("runs_on_ms", "rules"), [(1, set()), (3, {"gsck_off"})])
def test_gsck_while_lren_is_low(runs_on_ms, rules):
    rig = Rig(pins=["en", "gsck"])
    rig.panel.assume(checks_gsck_off=True)
    rig.nets["gsck"].oscillate(1e6)
    rig.wait(runs_on_ms * MS)
    rig.nets["gsck"].oscillate(0)
    rig.wait(5 * MS)
    assert rig.rules() == rules


@pytest.mark.parametrize(("pulse_ns", "rules"), [(2000, []), (1990, ["gssy_pulse"])])
def test_gssy_needs_two_gsck_periods(pulse_ns, rules):
    rig = Rig(source="external", gsck_hz=1e6)
    rig.panel.assume(checks_gssy_width=True)
    rig.bench.video.PULSE_NS = pulse_ns
    rig.start(WIDE | DSYS).wait(30 * MS)
    assert [violation.rule for violation in rig.panel.violations] == rules


@pytest.mark.parametrize("edmi", [False, True])
def test_a_false_chsta_and_a_flipped_bit(edmi):
    rig = Rig().start(codes=HALF)
    rig.panel.misread_chsta(0, 3, edmi=edmi)
    assert rig.read(10)[0] >> 1 & 1 == edmi and rig.nets["fault"].level == 0
    assert rig.read(6) + rig.read(6) == [8, 0] and rig.nets["fault"].level == 1
    assert rig.duty(3) == 0.5 and rig.panel.false_readings_left() == 0
    rig.panel.flip(0, "devcfg1", 5)
    assert rig.panel.peak_ma == 30 * 1.25
