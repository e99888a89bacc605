"""The AS3820 model, with its pins bit-banged. Every byte here is worked from the datasheet."""

import pytest

from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.stubs.clock import VirtualClock

US, MS = 1_000, 1_000_000
FRAME = 10 * MS
DPLL, HSYNC, ON_VSYNC, DETECT, REVERSE, OWN_MULTIPLIER = 0x40, 0x01, 0x02, 0x10, 0x20, 0x80


class Rig:
    """A bench with VSYNC at 100 Hz and 2.5 Ω sense resistors, and a bit-banging host."""

    def __init__(self, count=1, pins=("miso",), source="external", drive=None, **readings):
        names = ("sck", "mosi", "cs", "vsync", "fault", *pins)
        board = {
            "chip": "as3820",
            "count": count,
            "pins": {name: pin for pin, name in enumerate(names)},
            "vsync": {"source": source, "hz": 100},
            "drive": {"rset_ohm": 2.5, **(drive or {})},
        }
        self.clock, self.count = VirtualClock(), count
        self.bench = Bench(self.clock, board)
        self.nets, self.panel = self.bench.nets, self.bench.panel
        self.panel.assume(**readings)
        self.wait(MS)

    def wait(self, ns):
        self.clock.run_to(self.clock.now + ns)

    def frames(self, count=1, then_ns=MS):
        self.wait(count * FRAME - self.clock.now % FRAME + then_ns)

    def send(self, *data, lead=50, high=50, low=50, hold=50, lag=50, gap=100, spare=""):
        """MOSI changes `hold` ns after each rising edge. Returns the bytes on MISO."""
        bits = [int(bit) for bit in "".join(f"{byte:08b}" for byte in data) + spare]
        sck, mosi, miso, heard = self.nets["sck"], self.nets["mosi"], self.nets.get("miso"), 0
        mosi.drive(bits[0])
        self.nets["cs0"].drive(0)
        self.wait(lead)
        for bit in [*bits[1:], None]:
            heard = heard << 1 | (miso.level if miso else 0)
            self.clock.call_at(self.clock.now + hold, lambda bit=bit: mosi.drive(bit or 0))
            sck.drive(1)
            self.wait(high)
            sck.drive(0)
            self.wait(lag if bit is None else low)
        self.nets["cs0"].drive(1)
        self.wait(gap)
        return list((heard >> len(spare)).to_bytes(len(data)))

    def write(self, address, *data):
        """To every chip."""
        self.send(0x80, len(data), address, *data, *[0] * (self.count - 1))

    def write_words(self, address, *words):
        self.write(address, *b"".join(word.to_bytes(2, "little") for word in words))

    def read(self, address, size=1, device=1):
        return self.send(device, size, 0x80 | address, *[0] * (size + self.count))[-size:]

    def start(self, control=DPLL | ON_VSYNC, period=4000, high_time=1000, faults=0x84):
        self.write(0x36, 0xCA)
        self.write(0x0E, 0xFF, 0xFF)
        self.write_words(0x14, period)
        self.write(0x13, control)
        self.write(0x03, faults)
        self.write_words(0x37, *[high_time] * 16)
        self.frames(6)
        self.write(0x01, 0xFF, 0xFF)
        self.frames(4)
        return self

    def duty(self, channel=0):
        return pytest.approx(self.panel.outputs()[channel].duty)

    def rules(self):
        rules = [violation.rule for violation in self.panel.violations]
        self.panel.violations.clear()
        return rules


@pytest.mark.parametrize(
    ("mosi", "stored"),
    [
        ("41 37 03", "0300 0000 0000"),  # Fig. 8.21, at a register with no lock
        ("43 37 0f 00 00", "0000 0000 0f00"),  # Fig. 8.22
        ("01 02 37 03 04", "0304 0000 0000"),  # Fig. 8.23
        ("ff 37 03 04 05 00 00", "0300 0400 0500"),  # Fig. 8.24
        ("bf 02 37 03 04 05 06 07 08 00 00", "0304 0506 0708"),  # Fig. 8.25
        ("c0 37 03 00 00", "0300 0300 0300"),  # Fig. 8.26
        ("80 02 37 03 04 00 00", "0304 0304 0304"),  # Fig. 8.27
        ("44 37 03 00 00 00", "0000 0000 0000"),
    ],
)
def test_writes_in_a_chain_of_three(mosi, stored):
    rig, data = Rig(3), list(bytes.fromhex(mosi))
    assert rig.send(*data) == [0, 0, 0, *data[:-3]]
    assert " ".join(bytes(rig.read(0x37, 2, device)).hex() for device in (1, 2, 3)) == stored
    assert rig.rules() == []


def test_reads_and_reset_values():
    rig = Rig(3)
    rig.nets["miso"].set_pull(1)
    assert rig.send(0x43, 0x83, 0, 0, 0, 0) == [0, 0, 0, 0x43, 0x83, 0x84]  # Fig. 8.29
    assert rig.send(0x01, 2, 0x8C, *[0] * 5) == [0, 0, 0, 0x01, 2, 0x8C, 0x80, 0]  # Fig. 8.30
    assert rig.nets["miso"].level == 1
    found = {address: byte for address, byte in enumerate(rig.read(0, 0x66)) if byte}
    assert found == {0x03: 0x84, 0x0C: 0x80, 0x12: 5, 0x60: 1, 0x63: 2, 0x64: 0xFF, 0x65: 0x0A}


def test_locks():
    rig = Rig()
    for magic, state in [(0x55, 0), (0xC0, 1), (0x0A, 3), (0xA5, 2), (0xCA, 3), (0xAC, 0)]:
        rig.write(0x36, magic)
        rig.write(0x05, magic)
        rig.write(0x14, magic)
        assert rig.read(0x36) == [state]
        assert (rig.read(0x05) == [magic]) + 2 * (rig.read(0x14) == [magic]) == state
    assert rig.panel.locked_writes == 6 and rig.read(0x03) == [0x84]
    assert Rig(lock_hides_reads=True).read(0x03) == [0]


@pytest.mark.parametrize(
    ("rule", "timing"),
    [
        ("select_setup", {"lead": 49}),
        ("select_hold", {"lag": 49, "high": 60}),
        ("select_hold", {"high": 45, "low": 55}),
        ("select_gap", {"gap": 99}),
        ("sck_high", {"high": 39, "low": 70, "lag": 70}),
        ("sck_low", {"high": 70, "low": 39}),
        ("sck_rate", {"high": 50, "low": 48}),
        ("data_hold", {"hold": 4}),
        ("data_setup", {"hold": 96}),
        ("partial_byte", {"spare": "0"}),
    ],
)
def test_timing(rule, timing):
    rig = Rig()
    rig.send(0x41, 0x37, 0x55, **timing)
    rig.send(0x41, 0x37, 0x55)
    assert rig.rules() == [rule]


@pytest.mark.parametrize(
    ("rule", "mosi"),
    [
        ("cut_short", "01 02"),
        ("cut_short", "42 37 01"),
        ("cut_short", "bf 01 37 01 02"),
        ("bad_command", "c1 37 01"),
        ("bad_command", "00 41 37 01"),
        ("bad_command", "ff b7 00 00"),
        ("extra_data", "41 37 01 02"),
        ("read_only", "41 57 01"),
        ("unlisted_address", "41 59 01"),
        ("factory_register", "41 66 01"),
        ("reserved_bits", "41 38 10"),
        ("reserved_bits", "41 07 40"),
        ("ib_comp", "41 07 10"),
        ("pin_clash", "41 04 40"),
    ],
)
def test_transfer_rules(rule, mosi):
    rig = Rig(2)
    rig.write(0x36, 0xCA)
    rig.send(*bytes.fromhex(mosi))
    assert rig.rules() == [rule] and rig.panel.codes()[16] == 0


def test_a_board_may_allow_unlisted_addresses():
    rig = Rig(drive={"allow_unlisted": True})
    rig.write(0x70, 9)
    assert (rig.rules(), list(rig.panel.unlisted_writes)) == ([], [(0, 0x70, 9)])


def test_a_frame_waits_for_vsync_and_the_current_does_not():
    rig = Rig(2, pins=()).start()
    assert (rig.duty(), rig.panel.peak_ma, rig.panel.peak_average_ma) == (0.25, 100, 25)
    codes = [125 * n for n in range(32)]
    rig.send(0xBF, 32, 0x37, *b"".join(code.to_bytes(2, "little") for code in codes), 0)
    rig.write(0x0C, 0xFF, 3)
    rig.write(0x07, 4)
    assert rig.panel.codes() == [1000] * 32
    assert rig.panel.outputs()[0].current_ma == 800 * 1023 / 1024 / 2.5
    rig.frames()
    burst = rig.panel.bursts[-1]
    assert (burst.chip, burst.clocks, burst.codes) == (1, 68 * 8, tuple(codes[16:]))
    assert rig.panel.codes() == codes and rig.duty(16) == 0.5 and rig.rules() == []


def test_other_readings_of_update_mode():
    rig = Rig(all_wait_for_vsync=True).start()
    rig.write(0x01, 0, 0)
    assert rig.read(0x01) == [0] and not rig.panel.dark()
    rig.panel.assume(reads_in_effect=True)
    assert rig.read(0x01) == [0xFF]
    rig.write(0x13, DPLL)
    assert rig.panel.dark()
    rig = Rig(update_needs_clock=True).start(HSYNC | ON_VSYNC)
    assert rig.panel.codes() == [0] * 16


@pytest.mark.parametrize(
    ("control", "period", "readings", "duty"),
    [
        (DPLL | ON_VSYNC | REVERSE, 4000, {}, 0.75),
        (DPLL | ON_VSYNC, 4000, {"dpll_error_clocks": 1}, 1001 / 4001),  # a new period starts
        (DPLL | ON_VSYNC, 800, {}, 1),
        (ON_VSYNC, 2000, {}, 3000 / 5000),  # 500 kHz: two periods, and half of a third
        (ON_VSYNC, 2000, {"oscillator_hz": 400e3}, 0.5),
        (0, 2000, {"vsync_restarts_in_mode_0": False}, 0.5),
        (0, 1999, {"vsync_restarts_in_mode_0": False, "period_adds": 1}, 0.5),
        (HSYNC | ON_VSYNC, 8000, {}, 2000 / 10000),
    ],
)
def test_clocks_and_duty(control, period, readings, duty):
    rig = Rig(drive={"hsync_hz": 1e6}, **readings).start(control, period)
    assert rig.duty() == duty and rig.rules() == []


def test_delays_and_several_periods_in_a_frame():
    rig = Rig(drive={"hsync_hz": 1e6}).start(HSYNC | ON_VSYNC, period=20, high_time=15)
    rig.write_words(0x16, 20, 30)  # Fig. 8.11
    rig.frames()
    assert rig.panel.pulses()[:2] == [(20 * US, 15 * US, 20 * US), (30 * US, 15 * US, 20 * US)]
    rig.write(0x13, HSYNC)
    assert rig.panel.pulses()[1].delay_ns == 0 and rig.duty() == 0.75


def test_the_dpll_settles_in_four_cycles_and_flags_a_rate_above_8_mhz():
    rig = Rig().start()
    rig.write(0x61, 0x1F, 0x40)  # 8000, the high byte first
    rig.write(0x13, OWN_MULTIPLIER | DPLL | ON_VSYNC)
    rig.frames(3)
    assert rig.panel.pulses()[0].period_ns == FRAME
    rig.frames()
    assert rig.panel.pulses()[0].period_ns == FRAME / 2
    rig.write(0x61, 0xFF, 0xFF)
    rig.bench.video.start(125)
    rig.frames(4)
    assert rig.read(0x60) == [0x09] and rig.nets["fault"].level == 0
    rig.write(0x61, 0x1F, 0x40)
    rig.write(0x60, 0x08)
    assert rig.read(0x60) == [0x01] and rig.nets["fault"].level == 1


def test_pwm_rules():
    rig = Rig(pins=("hsync",)).start(HSYNC | ON_VSYNC)
    assert rig.rules() == ["no_clock"] and rig.duty() == 1
    rig.nets["hsync"].oscillate(99e3)
    assert rig.rules() == ["hsync_rate"]
    rig.nets["hsync"].oscillate(100e3)
    rig.write_words(0x16, 1000)
    rig.frames(then_ns=20 * US)
    rig.write(0x37, 1)
    assert rig.rules() == ["delay_too_long"]
    for then_ns in (19 * US, -US):
        rig.frames(then_ns=then_ns)
        rig.write(0x37, 1)
        assert rig.rules() == ["spi_at_vsync"]
    rig = Rig(source="generated")
    rig.bench.video.start(500)
    rig.frames(2)
    assert rig.rules() == ["vsync_rate"]


@pytest.mark.parametrize(("holds", "duty"), [(True, 0.25), (False, 1)])
def test_missing_vsync(holds, duty):
    rig = Rig(dpll_holds=holds).start(DPLL | ON_VSYNC | DETECT)
    rig.bench.video.stop()
    rig.wait(98 * MS)
    assert rig.duty() == duty
    rig.wait(2 * MS)
    assert rig.panel.dark() and rig.read(0x60) == [0x81] and rig.nets["fault"].level == 0
    assert rig.panel.flagged_ns == rig.bench.vsync_ns[-1] + 100 * MS
    rig.bench.video.start(100)
    rig.frames(2)
    assert rig.duty() == 0.25 and rig.read(0x60) == [0x01] and rig.nets["fault"].level == 1


def test_feedback_counters():
    rig = Rig().start()
    (settled,) = rig.read(0x10)
    assert 0 < settled < 255 and rig.panel.starved() == [] and rig.read(0x11) == [0]
    rig.write(0x10, 0)
    assert rig.read(0x10) == [settled]
    rig.write(0x0C, 0x40)
    rig.wait(190 * MS)
    assert rig.read(0x10) == [settled]
    rig.wait(100 * MS)
    assert 0 < rig.read(0x10)[0] < settled
    rig.write(0x12, 0x15)
    rig.write(0x10, 0)
    rig.frames()
    assert rig.panel.starved() == list(range(16)) and rig.read(0x6C, 2) == [0xFF, 0xFF]


@pytest.mark.parametrize(("turns_off", "duty"), [("feedback", 0.25), ("output", 0)])
def test_an_open_string(turns_off, duty):
    rig = Rig(open_turns_off=turns_off).start(faults=0x87)
    rig.panel.inject("open", 0, 9)
    rig.wait(60 * MS)
    assert rig.read(0x10) == [255] and rig.panel.flagged_ns is None
    rig.wait(30 * MS)
    assert rig.read(0x0A, 2) + rig.read(0x60) == [0, 2, 0x21] and rig.nets["fault"].level == 0
    rig.wait(600 * MS)
    rig.panel.repair("open", 0, 9)
    assert rig.read(0x10) < [255] and rig.duty(9) == duty
    rig.write(0x0B, 2)
    assert rig.duty(9) == 0.25 and rig.nets["fault"].level == 1


def test_an_open_needs_150_us_pulses_and_a_retrial_clears_it():
    rig = Rig().start(high_time=60, faults=0x8F)
    rig.panel.inject("open")
    rig.wait(200 * MS)
    assert rig.read(0x0A) == [0]
    rig.write(0x37, 61)
    rig.wait(60 * MS)
    rig.panel.repair("open")
    assert rig.read(0x0A) == [1]
    rig.wait(1000 * MS)
    assert rig.read(0x0A) == [0]


@pytest.mark.parametrize(
    ("readings", "found", "curr"),
    [
        ({}, 0x08, 0xFF),
        ({"bist_flags_dark": True}, 0x09, 0xFF),
        ({"trips_clear_curr": True}, 0x08, 0xF7),
    ],
)
def test_bist(readings, found, curr):
    rig = Rig(**readings).start()
    rig.write_words(0x37, 0)
    rig.write(0x63, 0x06)
    rig.panel.inject("short", 0, 3)
    rig.frames(3)
    assert rig.read(0x08) == [0]
    rig.write(0x03, 0xC4)
    rig.frames(4)
    assert rig.read(0x08, 2) + rig.read(0x60) == [found, 0, 0x11]
    assert rig.read(0x01, 3) == [curr, 0xFF, 0x84] and (rig.duty(3), rig.duty(4)) == (0, 0.25)


@pytest.mark.parametrize(
    ("delay", "short_min_us", "flagged"), [(880, 300, True), (881, 300, False), (0, 300_000, False)]
)
def test_the_comparator_needs_its_whole_group_on_at_once(delay, short_min_us, flagged):
    rig = Rig(drive={"short_comparators": True}, short_min_us=short_min_us).start(faults=0x94)
    rig.write(0x04, 0x04)
    rig.write(0x65, 0x1A)
    rig.write_words(0x16, delay)
    rig.frames(2)
    assert rig.read(0x60) == [1]
    rig.panel.inject("short", 0, 5)
    rig.frames(2)
    assert rig.read(0x60) == [1 + 2 * flagged] and rig.panel.dark() == flagged


@pytest.mark.parametrize("latches", [False, True])
def test_heat_and_undervoltage(latches):
    rig = Rig(ot_latches=latches).start()
    rig.panel.inject("over_temperature")
    assert rig.panel.dark() and rig.read(0x60) == [0x41]
    rig.panel.repair("over_temperature")
    assert rig.duty() == 0.25 and rig.read(0x60) + rig.read(0x60) == [1 + 0x40 * latches, 1]
    rig.panel.inject("undervoltage")
    assert rig.read(0x60) == [0]
    rig.panel.repair("undervoltage")
    assert rig.panel.dark() and rig.read(0x01, 2) == [0, 0]


def test_reset_dead_and_a_flipped_bit():
    rig = Rig(3).start()
    rig.panel.inject("reset", 2)
    assert [rig.read(0x36, device=n) for n in (1, 3)] == [[3], [0]] and rig.duty(32) == 0
    rig.panel.repair("dead", 1)
    rig.panel.flip(0, "dac", 8)
    assert rig.panel.peak_ma == 150
    rig.panel.inject("dead", 1)
    rig.write(0x37, 7)
    rig.frames()
    assert rig.send(0x41, 0x83, 0, 0, 0, 0) == [0] * 6
    assert [code & 0xFF for code in rig.panel.codes()[::16]] == [7, 0, 0]


def test_the_supply_needs_en_and_dcdcen():
    rig = Rig(pins=("en",), drive={"dcdcen": True}).start()
    rig.nets["en"].drive(1)
    rig.write(0x04, 0x01)  # open drain, with nothing to pull it up
    assert rig.panel.dark() and rig.panel.peak_ma == 0
    rig.write(0x04, 0x03)
    assert rig.duty() == 0.25 and rig.panel.peak_ma == 100
    rig.nets["en"].drive(0)
    assert rig.panel.dark()


def test_the_as3820e_and_a_chip_left_running_are_lit_from_the_start():
    rig = Rig(variant="E")
    rig.frames(3)
    assert rig.duty() == 20 * US / FRAME and rig.read(0x13) == [0x04]
    rig = Rig(left_with={"curr": 1, "pwmper": 100, "pwm1ht": 50}, reset_values={0x63: 0})
    assert rig.duty() == 0.5
    rig.panel.inject("reset")
    assert rig.panel.dark() and rig.read(0x63) == [0]
    with pytest.raises(ToolError, match="does not fit in dac"):
        rig.panel.assume(reset_values={"dac": 1024})
