"""The iW models, with their pins bit-banged. Every word here is worked from the datasheets."""

import heapq
import itertools
from types import SimpleNamespace

import pytest

from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.models import iw7032_layouts as layouts

US, MS = 1_000, 1_000_000
PINS = {"sck": 2, "mosi": 3, "miso": 4, "en": 5, "vsync": 6, "fault": 7, "cs": [8, 9]}
# 60 mA local, 80 mA scanning, 120 Hz VSYNC, 480 Hz PWM, td0 = td_dg = 299.5 µs.
ONE_TIME = {
    "iw7023": [0x0001, 0x503C, 0x05B5, 0x1039],
    "iw7032": [0, 0x04C, 17, 0x100, 0x16D, 57],
}
USER_MODE = {"iw7023": [0x0305, 0x0010, 0, 0] + [92] * 17, "iw7032": [0x014, 3] + [736, 0] * 33}

only_7023 = pytest.mark.parametrize("host", ["iw7023"], indirect=True)
only_7032 = pytest.mark.parametrize("host", ["iw7032"], indirect=True)


class Host:
    """The MCU's side of the pins, and the clock."""

    def __init__(self, chip, **drive):
        self.now, self._alarms, self._order = 0, [], itertools.count()
        self.chip = chip
        self.bits, self.channels, self.half = (16, 16, 2048) if chip == "iw7023" else (10, 32, 512)
        self.bench = Bench(self, {"chip": chip, "count": 2, "pins": PINS, "drive": drive})
        self.nets, self.panel = self.bench.nets, self.bench.panel

    def call_at(self, when_ns, action):
        entry = [when_ns, next(self._order), action]
        heapq.heappush(self._alarms, entry)
        return SimpleNamespace(cancel=lambda: entry.__setitem__(2, lambda: None))

    def wait(self, ns):
        end_ns = self.now + ns
        while self._alarms and self._alarms[0][0] <= end_ns:
            self.now, _, action = heapq.heappop(self._alarms)
            action()
        self.now = end_ns

    def after_vsync(self, ns=0, pulses=1):
        self.wait(self.bench.vsync_ns[-1] + pulses * 8_333_333 + ns - self.now)

    def pin(self, name, level, then_ns=0):
        self.nets[name].drive(level)
        self.wait(then_ns)

    def shift(self, bits, cs=(0,), lead=25, high=32, low=32, hold=32, lag=25, gap=250):
        """MOSI changes `hold` ns after each rising edge. Returns the bits on MISO."""
        heard = ""
        self.pin("mosi", int(bits[0]), 20)
        for chip in cs:
            self.pin(f"cs{chip}", 0)
        self.wait(lead)
        for following in [*bits[1:], None]:
            heard += str(self.nets["miso"].level)
            if following:
                self.call_at(self.now + hold, lambda bit=following: self.pin("mosi", int(bit)))
            self.pin("sck", 1, high)
            self.pin("sck", 0, low if following else lag)
        for chip in cs:
            self.pin(f"cs{chip}", 1)
        self.wait(gap - 20)
        return heard

    def encode(self, address, words, write=1, repeat=0):
        command = [repeat << 1 | write, address]
        if self.chip == "iw7023":
            command = [repeat << 13 | write << 12 | address << 2]
        return "".join(f"{word:0{self.bits}b}" for word in [*command, *words])

    def write(self, address, *words, repeat=0, **timing):
        self.shift(self.encode(address, words, 1, repeat), **timing)

    def read(self, address, count=1, repeat=0, **timing):
        heard = self.shift(self.encode(address, [0] * count, 0, repeat), **timing)
        heard = heard[-count * self.bits :]
        return [int(heard[n : n + self.bits], 2) for n in range(0, len(heard), self.bits)]

    def set_up(self):
        self.pin("en", 1, 10 * MS)
        self.write(0x0A0, *ONE_TIME[self.chip])
        self.write(0x050, *USER_MODE[self.chip])

    def start(self):
        self.set_up()
        self.wait(80 * MS)

    def frame(self, code, control=0, delay_ns=300 * US):
        self.after_vsync(delay_ns)
        self.write(0, control, *[code] * self.channels)

    def light(self, code=None, control=0):
        self.frame(self.half if code is None else code, control)
        self.after_vsync()

    def output(self, channel=0):
        output = self.panel.outputs()[channel]
        return pytest.approx((output.duty, output.current_ma))

    def rules(self):
        rules = [violation.rule for violation in self.panel.violations]
        self.panel.violations.clear()
        return rules


@pytest.fixture(params=["iw7023", "iw7032"])
def host(request):
    host = Host(request.param)
    yield host
    assert host.panel.violations == []


def test_start_up_and_a_frame(host):
    host.pin("en", 1)
    assert host.read(0x100) == [0]
    host.set_up()
    assert host.read(0x100, 2, repeat=1) == [0x10, 0x10] and host.panel.dark()
    host.wait(20 * MS)
    assert host.panel.outputs()[0].duty == pytest.approx(0.05, abs=0.001)
    assert host.panel.peak_ma == 80  # calibration starts with siset
    host.wait(60 * MS)
    assert host.read(0x100) == [0x30]
    host.frame(host.half)
    assert host.panel.outputs()[0].duty == pytest.approx(0.1, abs=0.001)
    host.after_vsync()
    assert host.output() == (0.5, 60) and host.output(host.channels) == (0, 0)
    (burst,) = host.panel.bursts
    assert burst.clocks == {"iw7023": 288, "iw7032": 350}[host.chip]
    assert burst.codes == (host.half,) * host.channels
    host.pin("en", 0)
    assert host.panel.dark()


def test_reset_values_and_miso_release(host):
    host.nets["miso"].set_pull(1)
    host.pin("en", 1, 10 * MS)
    expected = {
        "iw7023": {0: [0, 0x199], 0x50: [5, 0x10, 0], 0xA0: [0, 0x7444, 0x05B5, 0x1039]},
        "iw7032": {0: [7, 0x66], 0x50: [0x14, 0], 0xA0: [0, 17, 29, 0x100, 0x16D, 57]},
    }
    for address, words in expected[host.chip].items():
        assert host.read(address, len(words)) == words
        assert host.nets["miso"].level == 1
    host.write(0x001, 5, 6, repeat=1, cs=(0, 1))
    assert host.read(0x001, 2, cs=(1,)) == [6, expected[host.chip][0][1]]


@pytest.mark.parametrize(
    ("rule", "timing"),
    [
        ("select_setup", {"lead": 24}),
        ("select_hold", {"lag": 24}),
        ("select_gap", {"gap": 249}),
        ("sck_high", {"high": 29, "low": 40}),
        ("sck_low", {"high": 40, "low": 29}),
        ("sck_rate", {"high": 31, "low": 31}),
        ("data_hold", {"hold": 11}),
        ("data_setup", {"hold": 53}),
    ],
)
def test_timing(host, rule, timing):
    host.read(0x100, **timing)  # nothing counts while EN is low
    host.pin("en", 1, 10 * MS)
    host.read(0x100, **timing)
    host.read(0x100)
    assert host.rules() == [rule]


def test_transfer_rules(host):
    host.pin("en", 1)
    host.write(0x0A1, 1)
    assert host.rules() == ["write_before_init"] and host.panel.setting(0, "iset") != 1
    host.wait(10 * MS)
    host.shift(host.encode(1, [0]) + "00")
    host.write(host.channels, 0, 0)
    host.read(0x0A6)
    host.write(0x100, 0)
    assert host.rules() == ["partial_word", "unlisted_address", "unlisted_address", "read_only"]
    host.read(0x100, cs=(0, 1))
    assert set(host.rules()) == {"two_selects"}
    for _ in range(220):
        host.write(0, *[0] * (host.channels + 1))
    assert host.rules() == ["traffic"]


@pytest.mark.parametrize("order", [("en", "cs0"), ("cs0", "en")])
def test_en_may_cut_a_transfer(host, order):
    host.pin("en", 1, 10 * MS)
    host.pin("cs0", 0, 50)
    host.pin("sck", 1, 5)
    for name in order:
        host.pin(name, int(name != "en"))


def test_calibration_needs_the_order_and_vsync(host):
    host.pin("en", 1, 10 * MS)
    host.write(0x050, *USER_MODE[host.chip])
    host.write(0x0A0, *ONE_TIME[host.chip])
    host.frame(0)
    host.wait(90 * MS)
    host.bench.video.stop()
    host.write(0x050, *USER_MODE[host.chip])
    host.wait(90 * MS)
    assert host.panel.dark() and host.rules() == []
    host.bench.video.start(120)
    host.wait(40 * MS)
    assert host.output() == (0.0625, 60)
    host.frame(0)
    assert host.rules() == ["frame_before_cali"]


def test_window(host):
    host.start()
    host.frame(1, delay_ns=299 * US)
    host.frame(1, delay_ns=8_330 * US)
    host.panel.oscillator_hz = 2.33e6
    host.frame(1, delay_ns=315 * US)
    assert host.rules() == ["before_td0", "frame_late", "before_td0"]
    host.after_vsync(320 * US)
    host.call_at(host.now + 5 * US, lambda: host.bench.video.pulse(US))
    host.write(0, *[0] * (host.channels + 1))


@only_7032
def test_frame_in_two_transfers(host):
    host.start()
    host.after_vsync(300 * US)
    host.write(0, *range(18))
    assert not host.panel.bursts
    host.write(15, *range(15, 33))
    assert [(b.clocks, b.codes) for b in host.panel.bursts] == [(400, tuple(range(1, 33)))]


@pytest.mark.parametrize(
    ("host", "rule", "address", "word"),
    [
        ("iw7023", "td0_order", 0x055, 91),
        ("iw7023", "pwm_too_slow", 0x050, 0x0045),
        ("iw7023", "cali_time_step", 0x0A0, 0),
        ("iw7023", "average_current", 0x0A1, 151),
        ("iw7032", "td0_order", 0x054, 735),
        ("iw7032", "cali_time_step", 0x051, 4),
        ("iw7032", "average_current", 0x0A1, 0x40 | 28),
    ],
    indirect=["host"],
)
def test_settings_are_judged_once_they_have_stood(host, rule, address, word):
    host.panel.assume(vdac_follows_current=False)
    host.start()
    host.light(2 * host.half - 1)
    host.write(address, word)
    host.after_vsync(pulses=3)
    assert host.rules() == []
    host.after_vsync(pulses=9)
    assert host.rules() == [rule]


def test_peak_current(host):
    host.panel.assume(vdac_follows_current=False)
    host.start()
    host.write(0x0A1, {"iw7023": 241, "iw7032": 0x40 | 46}[host.chip])
    host.after_vsync(pulses=6)
    assert host.rules() == ["peak_current"]


@only_7023
def test_scanning_adaptive_switching_and_pwm_range(host):
    host.start()
    host.light(control=0x100)
    host.write(0x0A0, 0)
    host.write(0x050, 19 << 8 | 1 << 6 | 3)  # §14: 32 % at 240 Hz with 2.4 kHz is 30 %
    assert host.output() == (0.15, 80)
    host.write(0x0A0, 0x2080)
    assert host.output(15) == (0.15 / 1.6, 128) and host.panel.peak_ma == 128
    host.write(0x050, 20 << 8)
    host.after_vsync(pulses=6)
    assert host.rules() == ["pwm_too_fast"]


@only_7023
def test_soft_reset_bypass_and_direct_pwm(host):
    host.start()
    host.write(0x051, 0x11)
    assert host.read(0x100) == [0] and host.read(0x0A1) == [0x503C] and host.panel.dark()
    host.wait(10 * MS)
    host.write(0x0A0, 0x0002, 0x503C, 0x85B5, 0x1039)
    host.write(0x050, 0x0305, 0x0010, 0x155, 0x166, *[92] * 17)
    host.wait(11 * MS)
    assert host.read(0x100) == [0x30] and host.read(0x106) == [0x55]
    assert host.output() == (20_000 / 8_333_333, 60)
    host.write(0x101, 0xFFFE)
    assert host.output() == (0, 0)


def test_without_vsync_the_light_stays_but_obeys_a_write(host):
    host.start()
    host.light()
    host.bench.video.stop()
    host.wait(200 * MS)
    assert host.output() == (0.5, 60)
    host.write(0, *[0] * (host.channels + 1))
    host.wait(2_100 * US)
    assert host.panel.dark()


@only_7023
def test_missing_vsync_flag_and_shutdown(host):
    host.start()
    host.write(0x0A2, 0x45B5)
    host.bench.video.stop()
    host.wait(110 * MS)
    assert host.panel.flagged_ns == host.bench.vsync_ns[-1] + 100 * MS
    assert host.read(0x0C1) == [8] and host.panel.dark()
    host.write(0x0C1, 8)
    assert host.read(0x0C1) == [0] and host.nets["fault"].level == 0  # chip 1 still holds it
    host.write(0x0C0, 8, cs=(1,))
    assert host.nets["fault"].level == 1


def test_open_recovers_and_short_stays(host):
    host.start()
    host.write(*{"iw7023": (0x0A0, 0x8001), "iw7032": (0x0A3, 0x120)}[host.chip])
    host.light(0)
    host.panel.inject("open", 0, 3)
    host.panel.inject("short", 0, 9)
    host.after_vsync(pulses=10)
    host.light()
    host.after_vsync(pulses=7)
    assert host.panel.flagged_ns is None
    host.after_vsync()
    assert host.panel.flagged_ns == host.now
    if host.chip == "iw7023":
        assert host.read(0x100, 2) + host.read(0x0C1) == [0x3930, 0xFDF7, 6]
    else:
        assert host.read(0x100, 5) + host.read(0x115) == [0x36, 0x1F7, 0x3FF, 0x3FF, 0x123, 3]
    host.panel.repair("open", 0, 3)
    host.panel.repair("short", 0, 9)
    host.wait(500 * MS)
    assert host.output(3) == (0.5, 60) and host.output(9) == (0, 0)
    host.pin("en", 0, MS)
    host.start()
    assert host.panel.outputs()[9].duty > 0


def test_over_temperature_recalibrates(host):
    host.start()
    host.panel.inject("over_temperature")
    host.light()
    assert host.panel.dark() and host.read(0x100)[0] & 1
    host.panel.repair("over_temperature")
    host.light()
    assert host.read(0x100) == [0x10]
    host.wait(70 * MS)
    assert host.read(0x100) == [0x30] and host.output() == (0.5, 60)


@pytest.mark.parametrize("kind", ["reset", "dead"])
def test_reset_and_dead(host, kind):
    host.start()
    host.panel.inject(kind)
    host.write(0, *[1] * (host.channels + 1))
    host.light()
    assert host.panel.dark() and host.read(0x100) == [0x10 if kind == "reset" else 0]
    host.panel.repair(kind)
    assert host.panel.setting(0, "td0") == 0
    host.start()
    host.light()
    assert host.output() == (0.5, 60)


@pytest.mark.parametrize("fault", [("melt", 0, 0), ("open", 2, 0), ("open", 0, 32)])
def test_bad_faults_are_refused(host, fault):
    with pytest.raises(ToolError, match="there is no"):
        host.panel.inject(*fault)


@pytest.mark.parametrize("keeps", [False, True])
def test_registers_may_survive_en_but_not_a_brown_out(host, keeps):
    host.panel.assume(keeps_registers=keeps, reset_values={"iset": 9, 0x0A0: 1})
    host.start()
    host.pin("en", 0, MS)
    assert host.panel.dark()
    host.pin("en", 1, 10 * MS)
    assert (host.read(0x0A1) == [ONE_TIME[host.chip][1]]) == keeps and host.read(0x100) == [0x10]
    host.panel.inject("reset")
    assert host.panel.setting(0, "iset") == 9 and host.read(0x0A0) == [1]


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"colour": 1}, "no switch colour"),
        ({"keeps_registers": "yes"}, "of type bool"),
        ({"highest_idac": 16}, "must be in"),
        ({"highest_idac": 3, "reset_values": {"colour": 1}}, "no field 'colour'"),
        ({"reset_values": {"iset": 256}}, "does not fit"),
        ({"fields": {"iset": [0x0A1, 12, 6]}}, "within a word"),
        ({"fields": {"iset": 3}}, "within a word"),
    ],
)
def test_a_bad_switch_changes_nothing(host, readings, message):
    with pytest.raises(ToolError, match=message):
        host.panel.assume(**readings)
    assert (host.panel.highest_idac, host.panel.fields, host.panel.reset_values) == (15, {}, {})


def test_layouts_keep_the_order_of_the_table():
    assert [len(layouts.layouts(address)) for address in (0x051, 0x0A0, 0x0A3)] == [6, 120, 15]
    assert layouts.places("siset") == [1, 2]  # cg_cfg is at bit 8
    assert layouts.moved("otf_apt_en", 5) == {
        "lum_trk_en": [0x0A0, 4, 1],
        "otf_apt_en": [0x0A0, 5, 1],
        "apt_sw_en": [0x0A0, 9, 1],
    }
    assert layouts.moved("lu_c1", 6)["lu_c1"] == [0x0A3, 6, 2, 0x0A4, 0, 10]
    assert layouts.moved("idac2", 6)["idac32"] == [0x114, 6, 4]
    assert layouts.swapped("apt_sw_en", "lum_trk_en")["apt_sw_en"] == [0x0A0, 7, 1]
    with pytest.raises(ToolError, match="cannot move"):
        layouts.moved("siset", 3)


@only_7032
@pytest.mark.parametrize(("highest", "peak_ma"), [(15, 96), (5, 72)])
def test_misplaced_adaptive_fields_raise_the_peak_and_show_in_the_idacs(host, highest, peak_ma):
    fields = layouts.moved("apt_sw_en", 7) | layouts.moved("apt_sw_cfg", 4)
    host.panel.assume(fields=fields, highest_idac=highest)
    host.pin("en", 1, 10 * MS)
    host.write(0x0A0, 0x080, 0x04C, 12, 0x120, 0x16D, 57)  # meant: lum_trk_en and auto_rcv_en
    host.write(0x050, *USER_MODE[host.chip])
    host.wait(80 * MS)
    assert host.panel.peak_ma == peak_ma
    assert host.panel.setting(0, f"idac{highest + 1}") == highest and host.read(0x105) == [0x10]


@only_7032
@pytest.mark.parametrize(("low", "average_ma"), [(0, 48), (5, 192)])
def test_a_misplaced_pwm_freq_raises_the_average(host, low, average_ma):
    host.panel.assume(fields={"pwm_freq": [0x051, low, 5]})
    host.start()
    host.write(0x0A1, 0x040)
    host.write(0x0A2, 45)
    host.write(0x050, 1 << 2)  # 24 %: one period in four at 480 Hz, or the only one at 120 Hz
    host.light(1023, control=0x200)
    assert host.panel.peak_average_ma == pytest.approx(average_ma * 1023 / 1024)


@only_7023
def test_luminance_tracking_gives_back_on_time(host):
    host.start()
    host.write(0x0A0, 0x00A1, 0x503C, 1024, 60)
    host.light()
    assert host.output(5) == (0.5 * (60 + 60) / (72 + 60), 72)  # Eq. 9.3


def test_flipped_bits_and_a_misdirected_write(host):
    host.panel.assume(vdac_follows_current=False)
    host.start()
    host.light()
    host.panel.flip(0, "ch_en", 2)
    assert host.output(2) == (0, 0) and not host.read(0x101)[0] & 4
    assert host.panel.flagged_ns is None
    host.panel.flip(0, 0x0A1, 1)
    assert host.output() == (0.5, {"iw7023": 62, "iw7032": 68}[host.chip])
    host.panel.misdirect(0, 0x001, 0x04F)
    for _ in range(2):
        host.write(0x001, 7, 9)
        assert host.read(0x050) == [9]
    assert host.read(0x001, 2) == [7, 9]


@pytest.mark.parametrize("reads_back", [False, True])
def test_unlisted_addresses_and_unnamed_bits(reads_back):
    host = Host("iw7023", allow_unlisted=True)
    host.panel.assume(unlisted_reads_back=reads_back, unnamed_bits_read_back=reads_back)
    host.pin("en", 1, 10 * MS)
    host.write(0x200, 5)
    host.write(0x051, 0x0090)
    assert host.read(0x200) + host.read(0x051) == ([5, 0x90] if reads_back else [0, 0x10])
    assert list(host.panel.unlisted_writes) == [(0, 0x200, 5)] and host.rules() == []


@only_7023
@pytest.mark.parametrize(
    ("new_ma", "rule", "got_ma"), [(100, "starved", 64.17), (30, "heated", 30)]
)
def test_a_stale_vdac_until_the_second_calibration(host, new_ma, rule, got_ma):
    host.start()
    host.light()
    host.write(0x0A1, 0x5000 | new_ma)
    host.after_vsync(pulses=6)
    assert host.rules() == [rule] and round(host.panel.outputs()[0].current_ma, 2) == got_ma
    host.write(0x051, 0x11)
    host.wait(10 * MS)
    host.write(0x0A0, 0x00C1, 0x5000 | new_ma, 0x05B5, 0x1039)
    host.write(0x050, *USER_MODE[host.chip])
    host.wait(130 * MS)
    chip = host.panel.chips[0]
    assert (chip.calibrations, chip.pin_v()) == (2, pytest.approx(0.6))
    host.write(0x0A1, 0x503C)  # on-the-fly adjustment follows by itself
    assert host.read(0x106) == [0x90]


@only_7023
@pytest.mark.parametrize(("frames", "rules"), [(9, ["pll_unlocked"]), (10, [])])
def test_the_pll_may_need_ten_frames(host, frames, rules):
    host.pin("en", 1, 10 * MS)
    host.write(0x0A0, 0x000D, *ONE_TIME[host.chip][1:])
    host.after_vsync(pulses=frames)
    host.write(0x050, *USER_MODE[host.chip])
    host.after_vsync()
    assert host.rules() == rules
