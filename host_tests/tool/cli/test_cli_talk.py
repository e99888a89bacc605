"""send, status, show, play and bench, against a simulated board."""

import functools
import io
import json
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest
from PIL import Image
from rich.console import Console

from backlightctl import client, dimming
from backlightctl.cli.zone_view import watch_view


def ctrl_c_at(sim, monkeypatch, after_ms):
    run, end_ns = sim.run, sim.clock.now + after_ms * 1e6

    def run_or_stop(ms):
        if sim.clock.now > end_ns:
            raise KeyboardInterrupt
        run(ms)

    monkeypatch.setattr(sim, "run", run_or_stop)


def save_picture():
    """White at the top left, and sRGB 128 (21.6 % of the light) at the bottom right."""
    pixels = np.zeros((40, 80), np.uint8)
    pixels[:10, :10], pixels[30:, 70:] = 255, 128
    Image.fromarray(pixels).save("picture.png")
    return "picture.png"


def test_send_prints_the_reply_or_fails_with_the_boards_words(ctl, plug_in):
    sim = plug_in()
    assert vars(ctl("send", "fill", "100%")) == {"status": 0, "out": "ok\n", "err": ""}
    refused = ctl("send", "current 500")
    assert (refused.status, refused.out) == (1, "")
    assert refused.err.startswith("backlightctl: err ") and "500" in refused.err
    sim.run(30)
    assert sim.panel.codes() == [4095] * 32


def test_send_reads_a_script_and_stops_at_its_first_error(ctl, plug_in, monkeypatch):
    plug_in()
    script = b"\xef\xbb\xbf# set-up\r\nset 0 5\r\n\r\nset 99 6\r\nset 1 7\r\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(script)))
    assert ctl("send", "-").status == 1
    assert client.connect().levels()[:2] == [5, 0]


def test_send_follows_events_until_ctrl_c(ctl, plug_in, monkeypatch):
    ctrl_c_at(plug_in(), monkeypatch, 250)
    result = ctl("send", "--follow", "pattern walk 100% 20")
    assert result.status == 0 and "! walk zone=0 " in result.out and "zone=3 " in result.out


def test_status_in_words_and_as_json(ctl, plug_in):
    sim = plug_in()
    ctl("send", "fill 50%")
    sim.panel.inject("open", 1, 2)
    sim.run(200)
    out = ctl("status").out
    assert out.startswith("pico-iw7023: running\n")
    assert re.search(r"VSYNC +120 Hz", out) and "open zone=18 chip=1 channel=2" in out
    assert json.loads(ctl("status", "--json").out)["faults"][0]["zone"] == 18


def test_watch_follows_zones_faults_and_timing(ctl, plug_in, monkeypatch):
    sim = plug_in()
    ctl("send", "pattern checker")
    sim.clock.call_at(sim.clock.now + 50_000_000, lambda: sim.panel.inject("open", 0, 2))
    ctrl_c_at(sim, monkeypatch, 450)
    result = ctl("status", "--watch", "--interval", "0.1")
    first, *_, last = result.out.split("pico-iw7023: running")[1:]
    assert result.status == 0
    assert "@ . @ . @ . @ .\n. @ . @" in first and re.search("Faults +none", first)
    assert "@ . X . @ . @ .\n" in last and "! fault open zone=2" in last
    sent = [int(count) for count in re.findall(r"(\d+) sent", result.out)]
    assert sent == sorted(set(sent))


def test_watch_as_json_is_one_object_a_line(ctl, plug_in, monkeypatch):
    ctrl_c_at(plug_in(), monkeypatch, 150)
    lines = ctl("status", "--watch", "--json", "--interval", "0.05").out.splitlines()
    assert len(lines) > 1 and all(json.loads(line)["levels"] == [0] * 32 for line in lines)


@pytest.mark.parametrize(("rows", "cols", "cell"), [(4, 8, "██"), (31, 32, "▀")])
def test_the_colour_view_fits_the_terminal(plug_in, rows, cols, cell):
    plug_in()
    status = client.connect().status() | {"rows": rows, "cols": cols}
    console = Console(
        file=io.StringIO(), force_terminal=True, color_system="truecolor", width=80, height=30
    )
    console.print(watch_view(status, [65535] + [0] * (rows * cols - 1), [], console))
    out = console.file.getvalue()
    assert out.count("\n") <= 30 and out.count("255;255;255") == 1
    assert out.count(cell) == cols * (rows if cell == "██" else 16)


def test_show_puts_linear_light_in_the_chips(ctl, plug_in):
    sim = plug_in()
    assert ctl("show", save_picture(), "--algorithm", "max").status == 0
    sim.run(30)
    assert sim.panel.codes() == [4095] + [0] * 30 + [int(0.21586 * 4096)]


def test_show_says_why_the_panel_stays_dark_and_refuses_another_grid(ctl, plug_in):
    plug_in()
    ctl("send", "off")
    assert "its output is off" in ctl("show", save_picture()).err
    result = ctl("show", "picture.png", "--zones", "8x4")
    assert result.status == 1 and "the board has 4x8 zones" in result.err


@pytest.mark.parametrize(
    ("options", "grid"),
    [((), "16 x 16"), (("--zones", "2X3"), "2 x 3"), (("--board", "pico-iw7023"), "4 x 8")],
)
def test_a_preview_needs_no_board(ctl, monkeypatch, options, grid):
    monkeypatch.delattr(client, "connect")
    monkeypatch.setenv("BACKLIGHTCTL_PORT", "unused")
    result = ctl("show", save_picture(), "--preview", "preview.png", *options)
    assert result.out.startswith(f"{grid} zones, spread") and "power saved" in result.out
    assert Path("preview.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", ["show", "play"])
def test_a_missing_file_is_named_before_a_board_is_looked_for(ctl, monkeypatch, command):
    monkeypatch.delattr(client, "connect")
    result = ctl(command, "nothing.here")
    assert result.status == 1 and "nothing.here" in result.err


def test_play_streams_a_video_at_its_pace(ctl, plug_in, monkeypatch):
    with av.open("clip.mkv", "w") as container:
        stream = container.add_stream("ffv1", 25, width=80, height=40, pix_fmt="bgr0")
        for step in range(8):  # a white bar that moves right, a zone a frame
            pixels = np.zeros((40, 80, 3), np.uint8)
            pixels[:, 10 * step : 10 * step + 10] = 255
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        container.mux(stream.encode())
    sim = plug_in()
    clock = SimpleNamespace(monotonic=lambda: sim.clock.now / 1e9, sleep=lambda s: sim.run(s * 1e3))
    monkeypatch.setattr(dimming, "play", functools.partial(dimming.play, clock=clock))
    result = ctl("play", "clip.mkv", "--algorithm", "max")
    assert result.status == 0 and "8 frames sent, 0 dropped" in result.out
    reached_ms = {}
    for burst in sim.panel.bursts:
        if burst.chip == 0 and max(burst.codes) > 3000:
            reached_ms.setdefault(burst.codes.index(max(burst.codes)), burst.start_ns / 1e6)
    assert list(reached_ms) == list(range(8))
    assert np.diff(list(reached_ms.values())) == pytest.approx([40] * 7, abs=9)


def test_bench_prints_the_boards_own_figures(ctl, plug_in):
    plug_in()
    out = ctl("bench").out
    assert re.search(r"(?m)^zones +32$", out)
    assert re.search(r"(?m)^under_garbage_collection.frames_late +0$", out)
    assert json.loads(ctl("bench", "--json").out)["zones"] == 32
