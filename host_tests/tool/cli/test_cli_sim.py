"""`backlightctl sim`: every fault that it can inject, its script mode and its ports."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import serial

from backlightctl import boards, client
from backlightctl.errors import ToolError
from backlightctl.link import PortError
from backlightctl.sim import live
from backlightctl.sim.controls import Controls
from helpers import rig

posix = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")


@pytest.fixture
def bench(plug_in):
    def bench(name="pico-iw7023", changes=None):
        sim, said = plug_in(name, changes), []
        sim.command("fill 50%")
        sim.run(30)
        return sim, Controls(sim, boards.load(name), said.append), said

    return bench


@pytest.fixture
def script(ctl, monkeypatch):
    def script(text, *options):
        Path("script").write_text(text)
        with open("script") as file:
            monkeypatch.setattr(sys, "stdin", file)
            return ctl("sim", "pico-iw7023", "--terminal", *options)

    return script


def test_a_chips_name_stands_for_its_longest_board(ctl, monkeypatch):
    served = []
    monkeypatch.setattr(live, "in_terminal", served.append)
    assert ctl("sim", "IW7032", "--terminal").status == 0
    assert served[0].sim.bench.board["name"] == "pico-iw7032-x8"


@contextmanager
def served(*options):
    """The command as a process of its own, and the ports that it names."""
    command = [sys.executable, "-m", "backlightctl", "sim", "pico-iw7023", *options]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            ports = {}
            while not (line := process.stdout.readline()).startswith("Type"):
                assert line, process.stderr.read()
                name, _, ports[name] = line.strip().partition(" console: ")
            yield process, ports
        finally:
            process.kill()


def periods_us(sim, ms):
    sim.bench.vsync_ns.clear()
    sim.run(ms)
    edges = list(sim.bench.vsync_ns)
    return [round((after - before) / 1000) for before, after in zip(edges, edges[1:], strict=False)]


@pytest.mark.parametrize("chip", rig.CHIPS)
def test_each_of_a_chips_faults_reaches_its_model_and_is_repaired(simulate, monkeypatch, chip):
    board = boards.load(f"pico-{chip}")
    sim, calls, said = simulate(board.for_simulator()), [], []
    for name in ("inject", "repair"):
        real = getattr(sim.panel, name)
        monkeypatch.setattr(
            sim.panel, name, lambda *at, n=name, f=real: (f(*at), calls.append((n, *at)))
        )
    controls = Controls(sim, board, said.append)
    controls.execute("help")
    for kind in sim.panel.FAULTS:
        assert any(line.startswith(f"  {kind} ") for line in said)
        place = (1, 2) if kind in ("open", "short") else (1,)
        controls.execute(f"/inject {kind.upper()} {' '.join(map(str, place))}")
        assert calls.pop() == ("inject", kind, *place)
        controls.execute("repair")
        assert calls == ([] if kind == "reset" else [("repair", kind, *place)])
        calls.clear()


@pytest.mark.parametrize("source", ["external", "generated"])
def test_vsync_can_be_lost_whoever_makes_it(bench, source):
    sim, controls, _ = bench(changes={"vsync.source": source})
    controls.execute("inject vsync_lost")
    assert periods_us(sim, 100) == []
    controls.execute("repair vsync_lost")
    assert set(periods_us(sim, 100)[1:]) == {8333}
    if source == "generated":
        with pytest.raises(ToolError, match="needs a video source"):
            controls.execute("inject vsync_rate 100")


def test_vsync_rate_jitter_and_noise(bench):
    sim, controls, _ = bench()
    controls.execute("inject vsync_jitter 5%")
    periods = periods_us(sim, 200)
    assert 7916 <= min(periods) < 8200 and 8450 < max(periods) <= 8750
    controls.execute("repair vsync_jitter")
    controls.execute("inject vsync_noise 200")
    assert len(periods_us(sim, 100)) > 20
    controls.execute("repair vsync_noise")
    controls.execute("inject vsync_rate 100")
    assert set(periods_us(sim, 100)) == {10_000}
    controls.execute("repair all")
    assert set(periods_us(sim, 100)) == {8333}


@pytest.mark.parametrize(("kind", "level"), [("miso_high", 1), ("miso_low", 0)])
def test_miso_can_be_stuck(bench, kind, level):
    sim, controls, _ = bench()
    controls.execute(f"inject {kind}")
    miso, edges = sim.bench.nets["miso"], []
    miso.watch(edges.append)
    sim.run(200)
    assert miso.level == level and not edges
    controls.execute(f"repair {kind}")
    sim.command("clear")
    assert edges


def test_a_bad_bench_command_says_why_and_changes_nothing(bench):
    sim, controls, said = bench()
    for line, message in {
        "explode": "no bench command explode; give inject",
        "inject over_voltage": "no fault over_voltage on this board; give one of open",
        "inject open 2": "no chip 2; give 0 to 1",
        "inject open 0 16": "no channel 16; give 0 to 15",
        "inject open 0 -1": "no channel -1",
        "inject dead 0 0": "too many words",
        "inject vsync_rate": "give vsync_rate HZ",
        "inject vsync_rate nan": "from 1 to 10000",
        "inject vsync_noise 0": "from 0.1",
        "repair open 0 1": "open 0 1 is not injected",
        "wait": "MS must be a number",
        "record": "give record FILE",
        "panel now": "too many words",
    }.items():
        with pytest.raises(ToolError, match=message):
            controls.execute(line)
    controls.execute("inject")
    assert said == ["injected: nothing"] and set(periods_us(sim, 50)) == {8333}


def test_a_script_shows_a_fault_come_and_go(script):
    result = script(
        "fill 50%\n/inject open 1 2\n/wait 200\n/panel\nfill 200%\n"
        "/repair\n/power\n/wait 300\nfaults\n/record late.vcd 10\n/wait 20\n",
        *("--vcd", "boot.vcd", "--vcd-ms", "20"),
    )
    assert result.status == 0
    wanted = ["wrote boot.vcd: 20 ms", "! fault open zone=18", "31 of 32 zones lit, at 60 mA"]
    wanted += ["err range", "repaired open 1 2", "wrote late.vcd: 10 ms"]
    places = [result.out.index(each) for each in wanted]
    assert places == sorted(places)
    assert Path("late.vcd").read_text().endswith("#10000000\n")


def test_a_fault_from_power_on_and_a_bad_line_in_a_script(script):
    result = script("selftest\n/inject nonsense\nversion\n", "--inject", "miso_low")
    assert "MISO" in result.out and "> version" not in result.out
    assert result.status == 1 and "no fault nonsense" in result.err


@posix
def test_other_programs_can_use_both_ports(ctl):
    with served("--link", "board") as (process, ports):
        assert ports["USB"] == "board"
        assert ctl("send", "--port", "board", "fill 50%").out == "ok\n"
        assert "File exists" in ctl("sim", "pico-iw7023", "--link", "board").err
        with client.connect(ports["UART"]) as board:
            assert board.levels()[0] in (32767, 32768)
            print("inject open 0 3", file=process.stdin, flush=True)
            while not (line := process.stdout.readline()).startswith("! fault"):
                assert line
            assert board.faults()[0]["zone"] == 3
            with serial.Serial("board", timeout=30) as terminal:
                terminal.write(b"\x03")
                assert b"has no >>> prompt" in terminal.read_until(b"! ready")
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0
            with pytest.raises(PortError, match="unplugged"):
                board.status()
        assert not os.path.lexists("board") and process.stderr.read() == ""


def test_a_pyserial_url_reaches_the_tcp_port(ctl):
    with served("--tcp", "0") as (process, ports):
        assert ports["USB"].startswith("socket://127.0.0.1:")
        assert ctl("send", "--port", ports["USB"], "set 1 77").status == 0
        with client.connect(ports["USB"]) as board:
            assert board.levels()[:2] == [0, 77]
        assert process.communicate("quit\n", 30)[1] == "" and process.returncode == 0
