"""The commands that start from a board file, and how the command reports errors."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from backlightctl import boards, dimming
from backlightctl.cli import main, wiring
from backlightctl.cli.grammar import pictures
from backlightctl.flash import deploy, image


def edited(name, old, new):
    text = boards.find(name).read_text(encoding="utf-8")
    assert old in text
    Path("mine.toml").write_text(text.replace(old, new), encoding="utf-8")
    return "mine.toml"


def test_help_loads_none_of_the_slow_libraries():
    script = (
        "import runpy, sys\n"
        "try: runpy.run_module('backlightctl', run_name='__main__')\n"
        "finally: print({'numpy', 'PIL', 'rich', 'serial', 'rp2040py'} & set(sys.modules))"
    )
    out = subprocess.check_output([sys.executable, "-c", script, "--help"], text=True)
    assert out.startswith("usage: backlightctl") and out.endswith("set()\n")


def test_an_output_never_replaces_an_input(ctl):
    mine = edited("pico-iw7023", "60", "60")
    before = Path(mine).read_bytes()
    for words in (("image", mine, "--out"), ("demo", mine, "--vcd"), ("show", mine, "--preview")):
        done = ctl(*words, f"./{mine}")
        assert done.status == 1 and "is an input of this command" in done.err
    assert Path(mine).read_bytes() == before


def test_a_copy_of_the_wh5097d_board_finds_the_example_and_is_still_refused_for_hardware(ctl):
    mine = edited("pico-wh5097d", "count", "count")
    assert ctl("check", mine).status == 0
    assert "made_up = true" in ctl("boards", "example-two-wire").out
    assert "drive.protocol" in ctl("build", mine).err


def test_the_parser_offers_the_algorithms_that_there_are():
    assert pictures.ALGORITHMS == dimming.ALGORITHMS
    assert pictures.ALGORITHMS[0] == dimming.DEFAULT_ALGORITHM


@pytest.mark.parametrize("name", boards.shipped())
def test_every_shipped_board_has_a_budget_that_fills_its_period_and_all_its_wires(ctl, name):
    board = boards.load(name)
    period, *parts = map(int, re.findall(r"(-?\d+) us", ctl("check", name).out))
    assert period == round(1e6 / board.settings["vsync.hz"])
    assert sum(parts) == period and min(parts) >= 0
    listed = re.findall(r"(?m)^ *(\d+) .*pins\.(\w+)", ctl("pins", name).out)
    assert {(int(gpio), key) for gpio, key in listed} == {
        (gpio, key)
        for key, value in board.data["pins"].items()
        for gpio in (value if isinstance(value, list) else [value])
    }


def test_the_burst_in_the_budget_is_the_datasheets_bits_and_little_more(ctl):
    burst_us = int(re.search(r"burst +(\d+) us", ctl("check", "pico-iw7032-x8").out)[1])
    assert 8 * 350 / 16 <= burst_us <= 1.1 * 8 * 350 / 16


def test_pins_names_the_header_pin_and_the_right_end_of_a_chain(ctl):
    out = ctl("pins", "pico-lx24232-x8").out
    assert re.search(r"3 +5 +pins.mosi +out +SDI of chip 0\n", out)
    assert re.search(r"4 +6 +pins.miso +in +SDO of chip 7\n", out)
    assert re.search(r"9 +12 +pins.cs +out +CSB of chip 1\n", ctl("pins", "pico-iw7023").out)
    assert "Pico" not in ctl("pins", "esp32-iw7023").out
    header = wiring._PICO_HEADER
    assert [header[gpio] for gpio in (0, 15, 16, 22, 26, 28)] == [1, 20, 21, 29, 31, 34]


def test_a_printed_board_is_a_board_file(ctl):
    assert all(name in ctl("boards").out for name in ("pico-iw7023", "esp32-lx24232"))
    Path("mine.toml").write_text(ctl("boards", "pico-iw7032").out, encoding="utf-8")
    assert ctl("check", "mine.toml").out == ctl("check", "pico-iw7032").out


def test_a_wrong_file_gets_all_its_errors_on_standard_error(ctl):
    result = ctl("check", edited("pico-iw7023", "\nsck = 2", "\nsck = 3\nmosy = 7"))
    assert (result.status, result.out) == (1, "")
    assert "GPIO 3" in result.err and "mosy" in result.err
    assert all(line.startswith("backlightctl: mine.toml: ") for line in result.err.splitlines())


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ((), 2, "COMMAND"),
        (("check", "pico-iw723"), 1, "did you mean pico-iw7023"),
        (("build", "pico-iw7023", "--arch", "xtensawin"), 1, "cannot run xtensawin"),
        (("image", "esp32-iw7023"), 1, "esptool"),
        (("image", "pico-iw7023", "--base", "none.uf2"), 1, "cannot read none.uf2"),
        (("show", "a.png", "--zones", "8"), 2, "such as 8x16"),
        (("status", "--timeout", "nan"), 2, "above 0"),
        (("status", "--baud", "5"), 2, "from 1200"),
        (("sim", "pico-iw7023", "--tcp", "70000"), 2, "to 65535"),
        (("demo", "iw7024"), 1, "no file or shipped board"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(ctl, words, status, message):
    result = ctl(*words)
    assert (result.status, result.out) == (status, "") and message in result.err


def test_an_internal_error_has_no_traceback_unless_asked(monkeypatch, capsys):
    monkeypatch.setattr(boards, "load", lambda name: 1 / 0)
    assert main(["check", "any"]) == 1
    assert "internal error: ZeroDivisionError" in capsys.readouterr().err
    with pytest.raises(ZeroDivisionError):
        main(["--traceback", "check", "any"])


def test_build_stays_in_its_folder_whatever_the_board_is_called(ctl):
    assert ctl("build", edited("pico-iw7023", '"pico-iw7023"', '"../my panel"')).status == 0
    assert json.loads(Path("build/my-panel/board.json").read_text())["name"] == "../my panel"
    assert Path("build/my-panel/lib/backlight/__init__.mpy").read_bytes()[:2] == b"M\x06"


@pytest.mark.parametrize("command", ["build", "image", "deploy"])
def test_a_made_up_protocol_never_reaches_hardware(ctl, command, monkeypatch):
    monkeypatch.delattr(image, "base_image")  # so that a mistake here cannot download or deploy
    monkeypatch.delattr(deploy, "_mpremote")
    result = ctl(command, "pico-wh5097d")
    assert result.status == 1 and re.search("made.up", result.err)
    assert not list(Path().iterdir())
    assert "made up" in ctl("check", "pico-wh5097d").out


def test_the_port_comes_from_the_option_and_then_from_the_environment(ctl, monkeypatch):
    ports = []
    monkeypatch.setattr(deploy, "deploy", lambda board, port: ports.append(port))
    ctl("deploy", "pico-iw7023")
    monkeypatch.setenv("BACKLIGHTCTL_PORT", "COM7")
    ctl("deploy", "pico-iw7023")
    ctl("deploy", "pico-iw7023", "--port", "COM8")
    assert ports == [None, "COM7", "COM8"]
