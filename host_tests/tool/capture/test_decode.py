"""`decode`, on simulated runs and on transfers that are spelt out from the datasheets."""

import json
import tomllib
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from backlightctl import boards
from backlightctl.capture.decode import DECODERS, rules
from backlightctl.cli.grammar.captures import CHIPS
from backlightctl.sim.simulator import Simulator
from backlightctl.sim.vcd import Recorder
from helpers import rig
from helpers.captures import Waves

SLOW = {"drive.bus_hz": 4_000_000}
# A board, its resistor, and keys that the capture must give back
RUNS = {
    "iw7023": (
        "pico-iw7023",
        None,
        {"drive.current_ma": 47, "drive.pwm_hz": 960, "drive.modulation": "tail", "vsync.hz": 240},
    ),
    "iw7032": ("esp32-iw7032", None, {"drive.current_ma": 48, "drive.short_v": 5.5}),
    "lx24232": ("pico-lx24232", 4.43, {"drive.current_ma": 50.1, "vsync.edge": "falling"}),
    "led7708": ("pico-led7708", 20000, {"drive.current_ma": 52.5, "drive.short_v": 6.8}),
    "as3820": (
        "pico-as3820",
        4.7,
        {"drive.current_ma": 50, "drive.pwm_hz": 480, "drive.short_v": 7},
    ),
}
PACKED = {"drive.format": "packed", "drive.bits": 16, "count": 3}


@cache
def run(chip, **more):
    """Starts the board, shows two pictures, and notes what the model then holds."""
    name, ohm, keys = RUNS[chip]
    with Simulator(rig.board(name, SLOW | keys | more)) as sim:
        waves = Waves.recording(sim)
        board = rig.Running(sim).light(0x4000)
        for zone in range(len(board.bl)):
            board.bl[zone] = 1000 * zone + 500
        board.bl.show()
        board.frames(6)
        assert sim.panel.violations == []
    options = ["--chip", chip, *(["--ohm", ohm] if ohm else [])]
    return SimpleNamespace(waves=waves, panel=sim.panel, board=board.bl, options=options)


@pytest.fixture
def decode(ctl):
    def decode(path, *options):
        result = ctl("decode", path, "--json", *options)
        assert result.status == 0, result.err
        return json.loads(result.out)

    return decode


def levels(found):
    return [code for chip in found["chips"] for code in chip["levels"]]


def test_the_command_offers_every_decoder():
    assert list(CHIPS) == sorted(DECODERS) == sorted(RUNS)


@pytest.mark.parametrize("chip", CHIPS)
def test_a_simulated_run_gives_back_its_settings_and_levels(decode, tmp_path, chip):
    made = run(chip)
    found = decode(made.waves.save(tmp_path / "run.vcd"), *made.options)
    assert levels(found) == made.panel.codes() and any(levels(found))
    assert len(found["chips"]) == made.panel.count
    # The chip changes these itself, or does not keep them as they were written.
    volatile = ("vdac_", "idac_fb", "devcfg", "lockunlock", "short_bist_en", "0x")
    for index, each in enumerate(found["chips"]):
        names = [name for name in each["fields"] if not name.startswith(volatile)]
        assert len(names) > 30
        assert {name: each["fields"][name] for name in names} == {
            name: made.panel.setting(index, name) for name in names
        }
    assert (found["broken"], found["refused"], found["guessed"]) == ([], [], [])
    assert found["board_keys"].items() >= RUNS[chip][2].items()
    assert found["frames"]["hz"] == pytest.approx(made.board.config["vsync.hz"], rel=0.01)
    late_us = found["frames"]["delay_us"] - made.board.plan.delay_us
    assert -1 < late_us < (5 if made.board.config["port"] == "pio" else 250)


@pytest.mark.parametrize("chip", CHIPS)
def test_unnamed_wires_are_guessed_and_the_printed_keys_pass_the_check(ctl, tmp_path, chip):
    made = run(chip)
    wires = [name for name in made.waves.first if name != "en"]
    names = {name: f"D{number}" for number, name in enumerate(reversed(wires))}
    path = made.waves.save(tmp_path / "run.sr", 24e6, names=names)
    result = ctl("decode", path, *made.options, "--picture", "levels.png")
    text = " ".join(result.out.split())
    for role in set(wires) - {"fault"}:
        assert f"{role}={names[role]} (guessed)" in text
    assert "none is broken" in text and " mA)" in text
    assert " ".join(map(str, made.panel.codes()[:16])) in text

    keys = tomllib.loads(result.out.partition("would do the same\n")[2])
    shipped = rig.board(RUNS[chip][0])
    plan = boards.check(keys | {key: shipped[key] for key in ("mcu", "pins", "limits")} | {
        "drive": {key: shipped["drive"][key] for key in shipped["drive"] if "_hz" in key}
        | keys["drive"]
    }).plan  # fmt: skip
    assert plan.current_ma == pytest.approx(made.board.plan.current_ma)
    assert plan.pwm_hz == pytest.approx(made.board.plan.pwm_hz, rel=0.03)

    column = np.asarray(Image.open(tmp_path / "levels.png"))[40:-45, -45].astype(int)
    assert (np.diff(column) >= 0).all() and np.ptp(column) > 80  # the ramp, from dark to bright


@pytest.mark.parametrize("chip", CHIPS)
def test_a_capture_that_begins_in_mid_transfer(decode, tmp_path, chip):
    made = run(chip)
    burst = made.panel.bursts[-5 * made.panel.count]
    path = made.waves.save(tmp_path / "run.csv", 50e6, from_ns=burst.start_ns + 30_100)
    found = decode(path, *made.options)
    assert levels(found) == made.panel.codes()
    assert found["broken"] == []
    assert "no start-up" in " ".join(found["notes"])


def test_packed_led7708_frames_with_and_without_their_start_up(decode, tmp_path):
    made = run("led7708", **PACKED)
    found = decode(made.waves.save(tmp_path / "run.vcd"), *made.options)
    assert (levels(found), found["bits"]) == (made.panel.codes(), 16)
    assert found["board_keys"].items() >= PACKED.items()
    late = made.waves.save(tmp_path / "late.vcd", from_ns=made.panel.bursts[-12].start_ns - 1e5)
    assert levels(decode(late, "--chip", "led7708", "--count", 3)) == made.panel.codes()


def test_the_simulators_own_vcd(decode, simulate, tmp_path):
    sim = simulate(rig.board("pico-lx24232", {"drive.pwm_hz": 240}))
    with Recorder(sim.bench, tmp_path / "run.vcd"):
        rig.Running(sim).light(0x1230)
    found = decode("run.vcd", "--chip", "lx24232")
    assert (set(levels(found)), found["broken"]) == ({0x123}, [])
    assert (round(found["frames"]["hz"]), found["board_keys"]["drive.pwm_hz"]) == (120, 240)


def iw7023_television(frames=12, hz=1e6, delays_us=(), extra=()):
    """The start-up of Amlogic's driver for it, and then frames."""
    waves = Waves(sck=0, mosi=0, cs0=1, vsync=0)

    def write(ns, address, *words):
        data = b"".join(word.to_bytes(2) for word in (0x1000 | address << 2, *words))
        return waves.send(ns, data, hz) + 10_000

    ns = write(1e6, 0x0A0, 0x61CF, 0xA537, 0x25B5, 0x4039)
    ns = write(ns, 0x050, 0x0400, 0x0010, 0, 0, 0x066, *[0x0E2] * 16)
    for address, word in extra:
        ns = write(ns, address, word)
    for frame in range(frames):
        waves.pulse("vsync", (frame + 1) * 1e9 / 120)
        delay_us = dict(delays_us).get(frame, 432)
        write((frame + 1) * 1e9 / 120 + 1000 * delay_us, 0x000, 0, *range(frame, frame + 16))
    return waves


def test_a_televisions_start_up_in_units(ctl, tmp_path):
    path = iw7023_television(extra=[(0x200, 0)]).save(tmp_path / "tv.sr", 8e6)
    text = " ".join(ctl("decode", path, "--chip", "iW7023").out.split())
    for words in (
        "iset = 55 (110 mA)",
        "siset = 165 (330 mA)",
        "clk_sel = 3 (pll)",
        "pwm_freq = 4 (600 Hz)",
        "td0 = 102 (332 us)",
        "12 frames at 120.00 Hz",
        "they start 432.0 us after its rising edge",
        "BROKEN unlisted_address: a write to 0x200",
        "current_ma = 110",
        "calibrate = false",
        "would refuse drive.scan_current_ma",
    ):
        assert words in text


def test_broken_rules_are_found_late_in_a_long_capture(decode, tmp_path, monkeypatch):
    monkeypatch.setattr(rules, "MOST_CLOCKS", 5000)
    waves = iw7023_television(80, delays_us={60: 200, 70: 8200})
    found = decode(waves.save(tmp_path / "tv.vcd"), "--chip", "iw7023")
    assert {each["rule"]: round(each["first_ns"] * 120 / 1e9) for each in found["broken"]} == {
        "before_td0": 61,
        "frame_late": 72,
    }


@pytest.mark.parametrize(("hz", "broken"), [(16e6, False), (17e6, True)])
def test_sampling_alone_breaks_no_rule(decode, tmp_path, hz, broken):
    found = decode(iw7023_television(3, hz).save(tmp_path / "tv.sr", 100e6), "--chip", "iw7023")
    assert [each["rule"] for each in found["broken"]] == ["sck_rate"] * broken


@pytest.mark.parametrize("rate", [24e6, 16e6, 8e6, 1e6])
@pytest.mark.parametrize("suffix", ["sr", "vcd"])
def test_a_capture_that_is_sampled_too_slowly_says_so(ctl, tmp_path, rate, suffix):
    path = iw7023_television(6, 15.625e6).save(tmp_path / f"tv.{suffix}", rate)
    result = ctl("decode", path, "--chip", "iw7023")
    assert result.status == 1 and "sampled too slowly" in result.err


def test_the_as3820s_ways_to_address_a_chain(decode, tmp_path):
    waves, ns = Waves(sck=0, mosi=0, cs0=1), 1e5
    for text in (
        "C0 36 CA 00 00",  # unlock, on all devices
        "BF 02 0C 80 01 40 02 20 03 00 00",  # each one's own DAC
        "42 07 04 00",  # device 2: the 800 mV reference
        "03 02 37 34 02 00 00",  # device 3: a high time
        "C0 36 AC 00 00",
        "41 0C FF",  # locked
    ):
        ns = waves.send(ns, bytes.fromhex(text)) + 1e5
    found = decode(waves.save(tmp_path / "tv.vcd"), "--chip", "as3820", "--ohm", 2)
    assert [chip["fields"]["dac"] for chip in found["chips"]] == [0x201, 0x102, 0x083]
    assert found["chips"][1]["meanings"]["dac"] == "201.6 mV; 100.8 mA"
    assert found["chips"][2]["fields"]["pwm1ht"] == 0x234


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--chip", "lx24232"], "not those of the lx24232"),
        (["--chip", "led7708"], "no wire looks like le"),
        (["--chip", "iw7023", "--count", 2], "the capture has 1"),
        (["--chip", "iw7023", "--picture", "tv.vcd"], "is an input"),
        (["--chip", "iw7023", "--picture", "levels"], "such as levels.png"),
        (["--chip", "iw7023", "--lsb-first"], "only without --chip"),
        (["--picture", "levels.png"], "only with --chip"),
    ],
)
def test_refusals(ctl, tmp_path, options, words):
    result = ctl("decode", iw7023_television(3).save(tmp_path / "tv.vcd"), *options)
    assert result.status == 1 and words in result.err
