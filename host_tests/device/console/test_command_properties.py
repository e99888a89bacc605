"""Whatever is typed, whatever VSYNC does meanwhile, the chips see nothing that they forbid."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlightctl import boards
from backlightctl.sim.simulator import Simulator
from helpers import rig

NUMBERS = st.one_of(
    st.integers(0, 130).map(str),
    st.sampled_from(["0", "1", "255", "1023", "4095", "65535", "65536", "-1", "0x3f", "50%"]),
    st.sampled_from(["12.5", "1e3", "nan", "99999999999999999999", "true", "[1,2]", "x"]),
)
WORDS = st.sampled_from(
    "true false default scan local tail centre serpentine words packed free-run dim shutdown "
    "falling 24 48 60 100 120 240 480 960 0.5 2.2".split()
)
PLAIN = "on off clear status faults timing get save defaults selftest version help".split()
PLAIN += ["mode local", "pattern walk 100% 20", "pattern checker", "reg 1", "measure 0"]


def commands(keys, fields):
    def line(*parts):
        return st.tuples(*(st.just(p) if isinstance(p, str) else p for p in parts)).map(" ".join)

    return st.one_of(
        st.sampled_from(PLAIN),
        line(st.sampled_from(["fill", "brightness", "current", "mode scan"]), NUMBERS),
        line("current", st.integers(0, 260).map(str)),
        line("mode scan", st.sampled_from(["20", "25", "32", "50", "100"])),
        line("set", NUMBERS, NUMBERS),
        line("config", st.sampled_from(keys), st.one_of(NUMBERS, WORDS)),
        line("reg", st.sampled_from("012"), st.sampled_from(fields), NUMBERS),
        line("reg 0", st.integers(0, 0x120).map(hex), NUMBERS),
        line("reg 0", st.sampled_from(fields), st.integers(0, 3).map(str)),
        st.sampled_from(["(vsync stops)", "(vsync returns)", "(a pause)"]),
    )


def state_of(sim):
    status = json.loads(sim.command("status json")[-1][3:])
    kept = ("on", "brightness_percent", "current_ma", "mode", "scan_duty_percent", "pwm_hz")
    return [status[key] for key in kept]


@pytest.mark.parametrize("chip", rig.CHIPS)
@given(data=st.data(), family=st.sampled_from(["pico", "esp32"]))
def test_any_sequence_of_commands(chip, data, family):
    name = f"{family}-{chip}"
    settings = boards.load(name).settings
    keys = sorted(key for key in settings if key.startswith(("drive.", "zones.", "faults.")))
    keys += ["vsync.on_loss", "vsync.follow", "vsync.jitter_percent", "stream.on_stop"]
    limit_ma = settings["drive.current_ma"] * 1.1  # well under what any of the chips can make
    with Simulator(rig.board(name, {"limits.max_current_ma": limit_ma})) as sim:
        sim.boot()
        sim.run_until(lambda: "! state running" in sim.events, step_us=5000)
        controller = sim.load("backlight").running()
        fields = [each for each in controller.chips[0].names() if not each[-2:].isdigit()]
        sim.command("fill 100%")
        video = sim.bench.video
        for line in data.draw(st.lists(commands(keys, fields), min_size=4, max_size=12)):
            if line == "(vsync stops)":
                video.stop()
            elif line == "(vsync returns)":
                video.start(video.hz)
            if line.startswith("("):
                sim.run(70)
                continue
            before = state_of(sim)
            reply = sim.command(line, timeout_ms=20_000)[-1]
            assert not reply.startswith("err internal")
            if reply.startswith("err"):
                assert state_of(sim) == before
        assert sim.command("off") == ["ok"]
        sim.run_until(sim.panel.dark, 3000, step_us=5000)  # the iW chips may be calibrating
        assert not [event for event in sim.events if "internal" in event]
        assert sim.errors == [] and sim.panel.violations == []
        assert sim.panel.peak_ma <= limit_ma + 1e-6
