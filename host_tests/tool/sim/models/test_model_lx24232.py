"""The LX24232 model, driven by hand at its pins. Bit positions are those of Tables 3 to 8."""

import pytest

from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.stubs.clock import VirtualClock

MS = 1_000_000
CLK = 200  # ns
CYCLE = 4096 * 10 * CLK
DUTY, PHASE, CONFIG = range(3)
ALL = 0xFFFF_FFFF
REFRESH, CLEAR, SYNCED = 1 << 60, 1 << 61, 1 << 62
HALF = [2048] * 32


def config(enabled=ALL, frdiv=9, edge=1, curr=0xCC, psel=0x4E, vdsta=0x28, ccr=0, tmp_ov=0):
    """The datasheet's "Configuration Example"."""
    low = enabled | frdiv << 32 | edge << 37 | 3 << 40 | curr << 52 | 4340 << 64
    return low | psel << 188 | 0x19 << 196 | vdsta << 208 | ccr << 216 | tmp_ov << 223


def duty(codes=HALF, flags=0, trim=512, adc1=0, adc2=0, skip=None):
    if skip is None:
        skip = sum(1 << n for n, code in enumerate(codes) if code <= 0x19)
    word = sum(code << 436 - 12 * n for n, code in enumerate(codes))
    return word | flags | trim << 48 | adc1 << 40 | adc2 << 32 | skip


def bits(word, low, high=None):
    return word >> low & (1 << (high or low) - low + 1) - 1


class Rig:
    """A bench and a bit-banging host. Lists of words have chip 0's first."""

    def __init__(self, count=1, pins=(), clk_hz=5e6, rsense_ohm=3.48):
        names = ("sck", "mosi", "miso", "cs", "mod0", "mod1", "vsync", "clk", *pins)
        board = {
            "chip": "lx24232",
            "count": count,
            "pins": {name: pin for pin, name in enumerate(names)},
            "vsync": {"source": "generated"},
            "drive": {"rsense_ohm": rsense_ohm},
            "supply": {"polarity": "positive"},
        }
        self.clock, self.count = VirtualClock(), count
        self.bench = Bench(self.clock, board)
        self.nets, self.panel = self.bench.nets, self.bench.panel
        self.nets["clk"].oscillate(clk_hz)

    def wait(self, ns):
        self.clock.run_to(self.clock.now + ns)

    def select(self, mode, gap=37, setup=9, lead=8):
        self.wait((gap - setup) * CLK)
        self.nets["mod0"].drive(mode & 1)
        self.nets["mod1"].drive(mode >> 1)
        self.wait(setup * CLK)
        self.nets["cs0"].drive(0)
        self.wait(lead * CLK)

    def shift(self, mode, value, length, low=16, high=16, hold=5, **gaps):
        self.select(mode, **gaps)
        got, sck = 0, self.nets["sck"]
        for place in reversed(range(length)):
            sck.drive(0)
            self.nets["mosi"].drive(value >> place & 1)
            self.wait(low)
            got = got << 1 | self.nets["miso"].level
            sck.drive(1)
            self.wait(high if place else hold)
        self.nets["cs0"].drive(1)
        sck.drive(0)
        return got

    def send(self, mode, words, **timing):
        width = 224 if mode == CONFIG else 448
        words = [words] * self.count if isinstance(words, int) else words
        value = sum(word << width * n for n, word in enumerate(words))
        got = self.shift(mode, value, width * self.count, **timing)
        return [got >> width * n & (1 << width) - 1 for n in range(self.count)]

    def start(self, **settings):
        self.send(CONFIG, config(**settings | {"enabled": 0}))
        self.send(PHASE, 0)
        self.send(DUTY, duty([0] * 32))
        self.cycles(1)
        self.send(CONFIG, config(**settings))
        self.send(DUTY, duty())
        self.cycles(1)
        return self

    def cycles(self, count):
        """Wait until just after that many wraps."""
        wanted = len(self.panel.wraps_ns) + count
        while len(self.panel.wraps_ns) < wanted:
            self.clock.run_to(self.clock.next_ns)
        self.wait(100 * CLK)

    def lock(self, width_ns=20_000):
        """Make a steady VSYNC, and give the time of its next pulse, 0.1 ms from now."""
        self.send(DUTY, duty(flags=SYNCED))
        for _ in range(5):
            self.bench.video.pulse(width_ns)
            self.wait(7 * MS)
        self.clock.call_at(self.clock.now + MS // 10, lambda: self.bench.video.pulse(width_ns))
        return self.clock.now + MS // 10

    def rules(self):
        return [violation.rule for violation in self.panel.violations]


def test_start_up_and_chain_order():
    rig = Rig(3).start()
    codes = [0, 4095, *(40 * n for n in range(2, 96))]
    rig.send(PHASE, [duty(codes[32:64], trim=0)] * 3)
    rig.send(DUTY, [duty(codes[n : n + 32], trim=500 + n) for n in (0, 32, 64)])
    assert rig.panel.codes() == HALF * 3 and rig.panel.setting(2, "pd_31") == 0
    assert (rig.panel.setting(1, "glb_ps_ctrl"), rig.panel.load.code) == (532, 500)
    rig.cycles(1)
    assert rig.panel.codes() == codes and rig.panel.setting(2, "pd_31") == codes[63]
    assert [output.duty for output in rig.panel.outputs()[:3]] == [0, 1, 80 / 4096]
    assert rig.panel.peak_ma == pytest.approx(80, abs=0.1)
    burst = rig.panel.bursts[-1]
    assert (burst.chip, burst.clocks, burst.codes) == (2, 3 * 448, tuple(codes[64:]))
    assert not rig.rules()


def test_config_reply_has_reset_values_and_then_the_last_write():
    def decode(word):
        return [bits(word, *at) for at in ((168, 183), (188, 195), (200, 207), (208, 214), (215,))]

    rig, word = Rig(), config(0, vdsta=30, ccr=8)
    assert decode(*rig.send(CONFIG, word)) == [0x01A0, 0x80, 0x28, 0, 1]
    assert decode(*rig.send(CONFIG, word)) == [0x01A0, 0xCC, 30, 8, 0]


@pytest.mark.parametrize("count", [1, 4])
def test_an_over_long_packet_comes_out_at_the_far_end(count):
    rig, length = Rig(count), 224 * count
    words = sum(config(0) << 224 * n for n in range(count))
    assert rig.shift(CONFIG, 0xA5C3 << length | words, length + 16) & 0xFFFF == 0xA5C3
    assert rig.panel.setting(count - 1, "glb_curr") == 0xCC and not rig.rules()


@pytest.mark.parametrize(
    ("timing", "rule"),
    [
        ({"gap": 36}, "packet_gap"),
        ({"setup": 8}, "mod_setup"),
        ({"lead": 7}, "first_sck"),
        ({"low": 14}, "sck_rate"),
        ({"low": 4, "high": 28}, "sdi_setup"),
        ({"low": 28, "high": 4}, "sdi_hold"),
        ({"hold": 4}, "cs_hold"),
    ],
)
def test_table_1(timing, rule):
    rig = Rig()
    rig.send(PHASE, 0)
    rig.send(CONFIG, config(0), **timing)
    assert rig.rules() == [rule]


@pytest.mark.parametrize(
    ("mode", "word", "rule"),
    [
        (CONFIG, config(psel=0), "dbl_psel_clk"),
        (CONFIG, config(ccr=0x40), "internal_bits"),
        (CONFIG, config(vdsta=24), "adc_settling"),
        (CONFIG, config(frdiv=24), "pwm_rate"),
        (DUTY, duty(adc2=33), "adc_channel"),
        (DUTY, duty([0x19] * 32, skip=ALL - 4), "adc_skip"),
        (DUTY, duty([0x1A] * 32, skip=0), None),
        (3, 0, "production_mode"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_forbidden_values(mode, word, rule):
    rig = Rig().start()
    rig.send(mode, word)
    assert rig.rules() == ([rule] if rule else [])


@pytest.mark.parametrize(("curr", "rules"), [(154, []), (155, ["over_current"])])
def test_a_channel_takes_200_ma(curr, rules):
    assert Rig(rsense_ohm=1).start(curr=curr).rules() == rules  # Eq. 6: 200 mA is 154.8


def test_misshapen_packets():
    rig = Rig()
    rig.shift(CONFIG, config(0), 225)
    assert rig.panel.setting(0, "glb_curr") == 0x80
    rig.shift(PHASE, 0, 440)
    rig.clock.call_at(rig.clock.now + 60 * CLK, lambda: rig.nets["mod0"].drive(0))
    rig.send(PHASE, 0)
    assert rig.rules() == ["partial_byte", "short_packet", "mod_hold"]


@pytest.mark.parametrize(("clk_hz", "rule"), [(0, "no_clk"), (8.3e6, "clk"), (3.4e6, "clk")])
def test_clk_range(clk_hz, rule):
    rig = Rig(clk_hz=clk_hz)
    rig.send(PHASE, 0, gap=60, setup=20, lead=20)
    assert rig.rules() == [rule]


@pytest.mark.parametrize("left_out", range(4))
def test_every_start_up_step_is_needed(left_out):
    rig = Rig()
    for step, packet in enumerate([(CONFIG, config(0)), (PHASE, 0), (DUTY, duty([0] * 32))]):
        if step != left_out:
            rig.send(*packet)
    if left_out != 3:
        rig.cycles(1)
    rig.send(CONFIG, config())
    assert rig.rules() == ["start_up"]


@pytest.mark.parametrize(("edge", "delay_ns"), [(1, 0), (0, 20_000)])
def test_wraps_follow_the_counter_then_vsync_then_cnt_wrap_val(edge, delay_ns):
    rig = Rig().start(edge=edge)
    wraps = rig.panel.wraps_ns
    rig.bench.video.pulse(20_000)
    rig.cycles(1)
    assert wraps[-1] - wraps[-2] == pytest.approx(CYCLE, abs=1)
    sync_ns = rig.lock()
    rig.cycles(2)
    assert wraps[-2] == sync_ns + delay_ns
    assert wraps[-1] - wraps[-2] == pytest.approx(4341 * 10 * CLK, abs=1)
    assert not rig.rules()


@pytest.mark.parametrize(("clks", "loaded"), [(8, True), (7, False), (-20, False)])
def test_cs_must_rest_before_vsync(clks, loaded):
    rig = Rig().start()
    packet_ns = 45 * CLK + 448 * 32 - 11
    rig.clock.run_to(rig.lock() - clks * CLK - packet_ns)
    rig.send(DUTY, duty([99] * 32, SYNCED))
    rig.wait(MS)
    assert (rig.panel.codes()[0], rig.rules()) == ((99, []) if loaded else (2048, ["cs_at_sync"]))


def test_narrow_vsync():
    rig = Rig().start()
    rig.lock(3 * CLK)
    assert set(rig.rules()) == {"sync_width"}


def test_duty_must_be_last_before_vsync():
    rig = Rig().start()
    rig.lock()
    rig.send(DUTY, duty([99] * 32, SYNCED))
    rig.send(PHASE, 0)
    rig.cycles(1)
    assert (rig.panel.codes(), rig.rules()) == (HALF, ["duty_not_last"])


def test_self_timed_wraps_forgive_a_collision_but_no_missing_duty_packet():
    rig = Rig().start()
    rig.clock.run_to(rig.panel.wraps_ns[-1] + CYCLE - 60 * CLK)
    rig.send(DUTY, duty([99] * 32))
    assert (rig.panel.codes(), rig.panel.unloaded) == (HALF, 1)
    rig.cycles(1)
    assert rig.panel.codes() == [99] * 32
    rig.send(PHASE, 0)
    rig.cycles(1)
    assert (rig.panel.unloaded, rig.rules()) == (2, [])
    rig.cycles(3)
    assert rig.rules() == ["duty_not_last"]


def test_converters_answer_the_previous_packet():
    rig = Rig().start()
    rig.panel.temperature_c = 75
    rig.send(DUTY, duty(adc1=5, adc2=32))
    rig.cycles(3)
    skipping = duty(adc1=6, skip=1 << 6)
    (reply,) = rig.send(DUTY, skipping)
    assert [bits(reply, *at) for at in ((372, 383), (384, 389), (392, 397))] == [0x19, 32, 5]
    assert (bits(reply, 407), bits(reply, 415), bits(reply, 416, 422)) == (1, 1, 0)
    assert bits(reply, 408, 414) / 64 == pytest.approx(rig.panel.load.drain_v(5), abs=1 / 64)
    assert bits(reply, 400, 406) * 4.3427 - 273 == pytest.approx(75, abs=2.2)
    (reply,) = rig.send(DUTY, skipping)
    assert (bits(reply, 407), bits(reply, 415)) == (0, 0)
    rig.cycles(1)
    (reply,) = rig.send(DUTY, skipping)
    assert [bits(reply, at) for at in (407, 415, 422, 438, 439)] == [1, 0, 1, 1, 0]


def test_minimum_search_passes_over_open_and_skipped_strings():
    rig = Rig().start()
    drains = rig.panel.load.drains_v
    broken, skipped, lowest = sorted(range(32), key=drains.__getitem__)[:3]
    rig.panel.inject("open", 0, broken)
    rig.send(DUTY, duty(trim=412))
    rig.cycles(3)
    word = duty(trim=412, skip=1 << skipped)
    rig.send(DUTY, word | REFRESH)
    assert bits(*rig.send(DUTY, word), 424, 437) == 0x7F
    rig.cycles(6)  # N = 50 µs / (8 µs + 2 µs): five channels a cycle
    assert bits(*rig.send(DUTY, word), 437) == 0
    rig.cycles(1)
    (reply,) = rig.send(DUTY, word)
    assert [bits(reply, *at) for at in ((420,), (431,), (432, 436), (437,))] == [1, 1, lowest, 1]
    assert bits(reply, 424, 430) / 64 == pytest.approx(rig.panel.load.drain_v(lowest), abs=1 / 64)


@pytest.mark.parametrize(
    ("kind", "tmp_ov", "error", "lit_during", "lit_after"),
    [
        ("open", 0, 1, False, True),
        ("short", 0, 2, False, False),
        ("short", 1, 2, True, True),
        ("over_voltage", 0, 2, False, False),
        ("over_voltage", 1, 2, True, True),
        ("over_temperature", 0, 2, False, False),
        ("over_temperature", 1, 2, False, True),
    ],
)
def test_faults_latch_until_cleared(kind, tmp_ov, error, lit_during, lit_after):
    rig = Rig(2).start(tmp_ov=tmp_ov)
    panel, word = rig.panel, duty(adc1=7)
    rig.send(DUTY, word | CLEAR)  # the supply was too low until the first trim
    panel.inject(kind, 1, 7)
    injected_ns = rig.clock.now
    rig.cycles(2)
    everywhere = kind == "over_voltage"  # so the second converter's channel has it too
    flags = error * (0b10100 | everywhere)
    assert [bits(reply, 416, 421) for reply in rig.send(DUTY, word)] == [0, flags]
    assert (panel.outputs()[39].duty > 0) == lit_during
    assert panel.outputs()[38].duty == (0 if everywhere and not lit_during else 0.5)
    assert panel.flagged_ns > injected_ns
    panel.repair(kind, 1, 7)
    rig.cycles(1)
    assert (panel.outputs()[39].duty > 0, panel.setting(1, "glb_err")) == (lit_after, error)
    rig.send(DUTY, word | CLEAR)
    rig.cycles(8)
    assert (panel.outputs()[39].duty, panel.setting(1, "glb_err"), rig.rules()) == (0.5, 0, [])


def test_reset_and_dead_chips():
    rig = Rig(3).start()
    rig.panel.inject("reset", 1)
    assert [bits(reply, 372, 383) for reply in rig.send(DUTY, duty())] == [0x19, 3, 0x19]
    assert [output.duty for output in rig.panel.outputs()[::32]] == [0.5, 0, 0.5]
    rig.panel.inject("dead", 1)
    assert [bits(reply, 168, 183) for reply in rig.send(CONFIG, config())] == [0, 0, 0x01A0]
    assert [output.duty for output in rig.panel.outputs()[::32]] == [0.5, 0, 0]
    rig.panel.repair("dead", 1)
    rig.start().cycles(2)
    assert ({output.duty for output in rig.panel.outputs()}, rig.rules()) == ({0.5}, [])


def test_supply_switch_sleep_and_stopped_clk():
    rig = Rig(pins=["en"]).start()
    assert rig.panel.dark() and rig.panel.peak_ma == 0
    rig.nets["en"].drive(1)
    assert not rig.panel.dark() and rig.panel.peak_ma > 0
    rig.send(CONFIG, config(ccr=4))
    assert rig.panel.dark()
    rig.send(CONFIG, config())
    rig.nets["clk"].oscillate(0)
    wraps = len(rig.panel.wraps_ns)
    rig.wait(3 * CYCLE)
    assert (rig.panel.outputs()[0].duty, len(rig.panel.wraps_ns)) == (1, wraps)


def test_unknown_names_are_refused():
    panel = Rig().panel
    for call, arguments in (
        (panel.inject, ["flood"]),
        (panel.inject, ["open", 0, 32]),
        (panel.setting, [0, "dtc_32"]),
    ):
        with pytest.raises(ToolError):
            call(*arguments)
