"""The capture formats, the wires' roles, and the words on the bus."""

import json
import zipfile

import pytest

from backlightctl.capture import formats, trace
from backlightctl.capture.formats import sigrok, text
from backlightctl.errors import ToolError
from helpers.captures import Waves

DATA = [bytes.fromhex("5A 6B 7C 8D 9E"), bytes.fromhex("01 80"), bytes.fromhex("35 00 FF 35")]


def bus(mode=0, select=1, **options):
    waves, ns = Waves(sck=mode >> 1, mosi=0, **{"cs0": select} if select is not None else {}), 1e5
    for data in DATA:
        ns = waves.send(ns, data, mode=mode, **options) + 1e5
    return waves


@pytest.fixture
def listed(ctl):
    def listed(path, *options):
        result = ctl("decode", path, "--json", *options)
        assert result.status == 0, result.err
        found = json.loads(result.out)
        return found | {"data": [bytes(each["words"]) for each in found["transfers"]]}

    return listed


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 300)
    monkeypatch.setattr(sigrok, "BLOCK_SAMPLES", 77)


@pytest.mark.parametrize("mode", range(4))
@pytest.mark.parametrize("suffix", ["vcd", "sr", "csv"])
def test_every_format_and_mode(listed, tmp_path, small_blocks, suffix, mode):
    found = listed(bus(mode).save(tmp_path / f"bus.{suffix}", 24e6))
    assert (found["data"], found["mode"], found["guessed"]) == (DATA, mode, [])
    assert found["transfers"][0]["start_ns"] == pytest.approx(100_000, abs=42)


@pytest.mark.parametrize("select", [0, 1, None])
def test_any_select_or_none_is_guessed(listed, tmp_path, select):
    waves = bus(select=select, lsb_first=True)
    waves.first |= {f"idle{n}": n & 1 for n in range(7)}  # and so two bytes a sample
    names = {name: f"Channel {n}" for n, name in enumerate(reversed(waves.first))}
    found = listed(waves.save(tmp_path / "bus.sr", 8e6, names=names), "--lsb-first")
    assert found["data"] == DATA
    assert found["wires"] == {role: names[role] for role in waves.first if "idle" not in role}


def test_other_names_and_the_option(listed, ctl, tmp_path):
    path = bus().save(tmp_path / "bus.csv", names={"sck": "CLK", "mosi": "D1", "cs0": "CS#"})
    assert listed(path)["guessed"] == ["mosi"]
    assert listed(path, "--wire", "mosi=1")["guessed"] == []
    assert listed(path, "--wire", "cs=none")["wires"] == {"sck": "CLK", "mosi": "D1"}
    assert "5A6B 7C8D and 8 bits" in ctl("decode", path, "--word-bits", 16).out
    for wires, words in (
        (["mosi=D7"], "there is no wire D7. The capture has CLK (176 edges)"),
        (["data=D1"], "the roles are"),
        (["mosi=D1", "miso=D1"], "two roles"),
        (["mosi=none"], "no wire looks like mosi"),
    ):
        assert words in ctl("decode", path, *(f"--wire={each}" for each in wires)).err


def test_a_capture_that_is_cut_at_both_ends(listed, tmp_path):
    waves = bus()
    waves.send(waves.end_ns, "1010 1100 11".replace(" ", ""))
    waves.changes["cs0"].pop()
    found = listed(waves.save(tmp_path / "bus.vcd", from_ns=112_200))
    assert found["data"] == [DATA[0][2:], *DATA[1:], b"\xac"]
    assert [each["whole"] for each in found["transfers"]] == [False, True, True, False]


def edges(tmp_path, content):
    (tmp_path / "capture").write_bytes(content.encode())
    wires = formats.read(tmp_path / "capture").wires
    return {wire.name: (wire.first, wire.ns().tolist()) for wire in wires}


def test_a_vcd_as_other_programs_write_it(tmp_path):
    content = """META samplerate: 1000000\r
        $timescale\n 10us\n$end $scope module top $end
        $var wire 1 # CS# $end $var reg 8 1 bus [7:0] $end $var wire 1 b1 Channel 2 $end
        $upscope $end $enddefinitions $end
        #5 $dumpvars x# b0 1 0b1 $end
        #6 1# b101 1 $comment 0# #99 $end\r
        #8 b0 # 1b1 z#
        #9 0# #1"""
    assert edges(tmp_path, content) == {"CS#": (1, [30_000]), "Channel 2": (0, [30_000])}


def test_the_csv_of_logic_1_with_time_before_its_trigger(tmp_path):
    content = "\ufeffTime[s], SCK, Channel 1\r\n-0.000002000000, 0, 1\r\n0.0000005, 1, 1\r\n0.1, 0"
    assert edges(tmp_path, content) == {"SCK": (0, [2500]), "Channel 1": (1, [])}


HEADER = "$timescale 1ns $end $var wire 1 ! a $end $enddefinitions $end\n"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("name = 3", "is no capture"),
        ("PK\x03\x04 half a zip", "is damaged"),
        ("$date today $end", "no $enddefinitions"),
        (HEADER.partition("$end")[2], "no $timescale"),
        (HEADER + "#5 1! #4 0!\n", "runs backwards"),
        (HEADER + "#1.5 1!\n", "no whole number"),
        ("Time [s],A\n0.0,1.65\n", "export the raw digital data"),
        ("Time [s],A\n2024-01-01T10:00:00,1\n", "times in seconds"),
        ("Time [s],A\n0.0,2\n", "no time, 0 or 1"),
    ],
)
def test_what_is_no_capture(tmp_path, content, words):
    with pytest.raises(ToolError) as caught:
        edges(tmp_path, content)
    assert words in str(caught.value) and str(tmp_path) in str(caught.value)


def test_a_zip_of_something_else(ctl, tmp_path):
    with zipfile.ZipFile(tmp_path / "logic.sal", "w") as archive:
        archive.writestr("meta.json", "{}")
    assert "export the raw data as CSV" in ctl("decode", "logic.sal").err


def test_too_much_is_refused_before_any_is_read(tmp_path, monkeypatch):
    with (tmp_path / "big.vcd").open("w") as file:
        file.write(HEADER)
        file.truncate(text.MOST_BYTES + 1)
    monkeypatch.setattr(sigrok, "MOST_BYTES", 1000)
    for path in (tmp_path / "big.vcd", bus().save(tmp_path / "big.sr", 24e6)):
        with pytest.raises(ToolError, match="the limit .* shorter part"):
            formats.read(path, pytest.fail)


def test_a_clock_that_never_pauses_takes_no_memory_and_is_not_the_bus(
    listed, tmp_path, monkeypatch
):
    monkeypatch.setattr(trace, "_OSCILLATOR_EDGES", 2048)
    monkeypatch.setattr(sigrok, "BLOCK_SAMPLES", 1000)
    waves = bus()
    waves.first["hsync"] = 0
    for ns in range(0, 500_000, 200):
        waves.pulse("hsync", ns, 100)
    path = waves.save(tmp_path / "bus.sr", 24e6, names={n: f"D{len(n)}{n[0]}" for n in waves.first})
    shares = []
    clock = formats.read(path, shares.append).wires[-1]
    assert len(clock.ticks) < 2600 and clock.steady_hz() == pytest.approx(5e6, rel=0.01)
    assert shares == sorted(shares) and shares[-1] == 1
    assert listed(path)["data"] == DATA
