import json
import re

import pytest

from backlightctl import paths
from backlightctl.frames import encode
from helpers import console_rig
from helpers.console_rig import MCUS, ZONES, ask, levels, send


@pytest.mark.parametrize("mcu", MCUS)
def test_both_consoles_drive_the_panel_and_ctrl_c_leaves_it_running(start, mcu):
    sim = start(mcu)
    assert sim.events[0].startswith("! ready backlight ")
    assert sim.command("fill 50%") == ["ok"]
    assert sim.command("set 1,2 0x1", sim.uart)[0].startswith("err range")
    assert sim.command("set 1,2 65535", sim.uart) == ["ok"]
    sim.run(30)
    assert sim.panel.codes() == [0x800] * 6 + [0xFFF] + [0x800] * 9
    for port in (sim.usb, sim.uart):
        assert sim.command("get 6", port) == ["ok 65535"]
        assert ask(sim, "status json", port)["mcu"] == mcu

    send(sim, sim.usb, b"\x03", 60)
    assert sim.at_repl
    assert sim.uart.read().startswith(b"! console stopped")
    sim.panel.inject("open", 0, 3)
    sim.run(200)
    assert not sim.panel.dark()
    assert "! fault open zone=3 chip=0 channel=3" in sim.events
    assert b"! fault open zone=3" in sim.uart.read()


def test_settings_reach_the_chip(sim):
    def output():
        sim.run(40)
        return sim.panel.outputs()[0]

    sim.command("fill 100%")
    assert sim.command("brightness 25") == sim.command("brightness") == ["ok 25%"]
    assert output().code == 0x3FF
    assert sim.command("current 40mA") == sim.command("current") == ["ok 40 mA"]
    assert output().current_ma == pytest.approx(40)
    assert sim.command("off") == ["ok"]
    assert output().code == 0
    assert sim.command("on") == ["ok"]
    local = output().duty
    assert sim.command("mode scan 24") == sim.command("mode") == ["ok scan 25%"]  # of 4 periods
    assert output().duty == pytest.approx(local / 4, rel=0.01)
    assert sim.command("mode local") == ["ok local"]

    assert sim.command("config zones.flip_x TRUE") == ["ok true"]
    assert sim.command("config zones.trim_percent " + str([50] * ZONES))[0].startswith("ok [50")
    assert sim.command("config zones.trim_percent default") == ["ok []"]
    sim.command("pattern corner")
    sim.run(300)
    assert sim.panel.codes() == [0, 0, 0, 0x3FF] + [0] * 12

    assert sim.command("save") == ["ok"]
    assert json.loads(sim.files["settings.json"])["changes"]["drive.current_ma"] == 40
    assert sim.command("defaults") == ["ok"]
    assert "settings.json" not in sim.files
    assert output().code == 0


def test_reports(sim):
    sim.command("pattern rows 7")
    assert sim.command("get")[:2] == ["    7     7     7     7", "    0     0     0     0"]
    assert ask(sim, "get json") == {"rows": 4, "cols": 4, "levels": ([7] * 4 + [0] * 4) * 2}
    assert ["state", "running"] in [line.split() for line in sim.command("status")]
    assert ask(sim, "timing json")["vsync_hz"] == pytest.approx(120, abs=0.1)
    assert ask(sim, "config json")["limits.max_current_ma"] == 80
    assert "MicroPython 1.28" in sim.command("version")[0]

    code = sim.panel.setting(0, "iset")
    assert sim.command("reg 0 ISET") == [f"ok {code} {code:#x}"]
    assert ["iset", str(code), hex(code)] in [line.split() for line in sim.command("reg 0")]
    assert sim.command(f"reg 0 iset {code - 1:#x}") == ["ok"]
    assert sim.panel.setting(0, "iset") == code - 1
    assert sim.command("reg 0 0x100")[0].startswith("ok ")

    sim.command("fill 50%")
    sim.panel.inject("open", 0, 5)
    sim.run(150)
    assert [fault["zone"] for fault in ask(sim, "faults json")["present"]] == [5]
    assert sim.command("faults")[-2:] == [
        "         now  fault open zone=5 chip=0 channel=5",
        "ok 1 present, 1 in the log",
    ]
    sim.panel.repair("open", 0, 5)
    assert sim.command("clear") == ["ok running"]
    assert sim.command("faults") == ["ok 0 present, 0 in the log"]
    assert re.fullmatch(r"ok \d checks passed", sim.command("selftest")[-1])


def test_a_failed_selftest_is_an_error(sim):
    sim.bench.video.stop()
    sim.run(100)
    reply = sim.command("selftest")
    assert reply[0].startswith("FAIL vsync_lost: no pulses at GPIO")
    assert reply[-1].startswith("err selftest ")


REFUSED = {
    "unknown": "fil 3|do_fill 3|pattern plaid|reg 0 nothing|config zones.gama 2|help me|[",
    "usage": "fill|fill 1 2|set 1|on 1|status xml|mode dim|mode local 5|echo no|stream json on",
    "range": "fill 65536|fill -1|fill 1.5|fill 101%|fill %|fill 1_0|fill nan%|fill 1e3|set 16 1"
    "|set -1 1|set - 1|set 0x 1|set 4,0 1|set 1, 1|set 1_0 1|set 0 x|get 16|brightness 100.1"
    "|brightness .|brightness inf|current -5|mode scan 101|reg 1|reg 0 iset 0xg|pattern walk 1 5"
    "|fill " + "9" * 200,
    "board": "current 81|config zones.gamma 9|config zones.gamma [[|stream ambient maybe",
    "fixed": "config limits.max_current_ma 500",
    "unsupported": "measure 0",
}


def test_a_bad_command_is_named_and_changes_nothing(sim):
    sim.command("pattern ramp")
    sim.run(30)
    before = levels(sim), sim.panel.outputs(), ask(sim, "config json")
    for code, lines in REFUSED.items():
        for line in lines.split("|"):
            reply = sim.command(line)
            assert len(reply) == 1 and reply[0].startswith(f"err {code} "), (line, reply)
    sim.run(30)
    assert (levels(sim), sim.panel.outputs(), ask(sim, "config json")) == before
    assert "did you mean fill?" in sim.command("fil 3")[0]


def test_help_and_the_manual_cover_every_command(sim):
    manual = (paths.LIB.parent / "docs/console.md").read_text()
    listed = sim.command("help")[:-1]
    assert len(listed) == 24
    for line in listed:
        form, *text, last = sim.command("help " + line.split()[0])
        assert line.startswith(form) and text and last == "ok"
        assert "`" + form.replace("|", "\\|") + "`" in manual


def test_an_unexpected_exception_darkens_the_panel_and_the_console_goes_on(sim):
    sim.command("fill 50%")
    sim.load("backlight").running().timing = lambda: 1 // 0
    assert sim.command("timing")[-1].startswith("err internal ZeroDivisionError")
    sim.run(20)
    assert sim.panel.dark()
    assert sim.command("clear") == ["ok running"]


@pytest.mark.parametrize("module", ["editor", "commands", "settings", None])
def test_a_command_that_runs_out_of_memory_leaves_the_settings_and_the_picture(sim, module):
    """While one of the console's modules loads, or while the command runs."""
    send(sim, sim.usb, encode([0x8000] * ZONES, 12, 0))
    controller, builtins = sim.load("backlight").running(), sim.load("builtins")
    before, load = dict(controller.config), builtins.__import__

    def no_room(name, *rest):
        if module is None or name.endswith(module) or module in (rest[2] or ()):
            raise MemoryError
        return load(name, *rest)

    if module is None:
        controller.configure = lambda changes: no_room("")
    else:
        builtins.__import__ = no_room
    assert sim.command("current 40")[-1].startswith("err memory ")
    sim.run(30)
    assert controller.config == before and sim.panel.codes() == [0x800] * ZONES
    builtins.__import__ = load
    vars(controller).pop("configure", None)
    assert sim.command("current 40") == ["ok 40 mA"]


@pytest.mark.parametrize(
    ("mcu", "content", "problem", "has_uart"),
    [
        ("rp2040", b"{oops", "board.json: is not valid JSON", False),
        ("rp2350", b"[]", "board: must be a table", False),
        ("esp32", {"drive.curent_ma": 5}, "drive.curent_ma", True),
        ("esp32s3", {"drive.current_ma": 500}, "drive.current_ma", True),
        ("rp2040", {"console.tx": 8, "console.rx": 9}, "a pin has one job", False),
        ("rp2040", {"mcu": "rp2350"}, "mcu: the file is for an rp2350", False),
    ],
)
def test_a_broken_board_file_leaves_a_console_that_says_why(
    simulate, mcu, content, problem, has_uart
):
    if isinstance(content, dict):
        content = json.dumps(console_rig.board(mcu, content)).encode()
    sim = simulate(console_rig.board(mcu), files={"board.json": content})
    sim.boot()
    sim.run(80)
    assert any(line.startswith("! board ") and problem in line for line in sim.events)
    assert sim.events[-1].startswith("! ready")
    assert (problem.encode() in sim.uart.read()) == has_uart
    for port in (sim.usb, sim.uart)[: 1 + has_uart]:
        reply = sim.command("fill 100%", port)[0]
        assert reply.startswith("err board ") and problem in reply
        assert sim.command("help fill", port)[-1] == "ok"
    assert b"no board is open" in send(sim, sim.usb, b"\x02\x88\x80\x80\x81" + b"\x80" * 7)
    send(sim, sim.usb, b"\x03", 60)
    assert sim.at_repl and sim.panel.dark() and sim.errors == []


def test_a_uart_that_cannot_be_opened_leaves_usb_working(simulate):
    taken = b"import machine\ndef UART(*a, **k):\n    raise OSError(1)\nmachine.UART = UART\n"
    sim = console_rig.boot(simulate(console_rig.board("esp32"), files={"boot.py": taken}))
    assert any(line.startswith("! console no UART on GPIO") for line in sim.events)
    assert sim.command("fill 1") == ["ok"]
