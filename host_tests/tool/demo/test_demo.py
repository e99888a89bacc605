"""The demo for each chip, and its waveforms as sigrok reads them."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from backlightctl import boards, demo, dimming
from backlightctl.errors import ToolError
from backlightctl.sim.models.panel import Panel
from backlightctl.sim.vcd import Recorder
from helpers import rig


@pytest.fixture(scope="module")
def picture(tmp_path_factory):
    """A ramp in linear light, so that no two zones are alike."""
    path = tmp_path_factory.mktemp("demo") / "ramp.tiff"
    Image.fromarray(np.linspace(0, 1, 64 * 64, dtype=np.float32).reshape(64, 64)).save(path)
    return path


def levels_for(board, picture):
    grid = board.settings["zones.rows"], board.settings["zones.cols"]
    return dimming.zone_levels(dimming.load_picture(picture), *grid)


@pytest.mark.parametrize("name", [*(f"pico-{chip}" for chip in rig.CHIPS), "esp32-iw7023"])
def test_the_picture_arrives_at_the_pins_in_whole_frames(tmp_path, picture, name):
    board, said = boards.load(name), []
    capture = demo.run(board, tmp_path, picture_file=picture, say=said.append)
    assert capture.lit == pytest.approx(levels_for(board, picture) / 65535, abs=1 / 1023)
    before, after = capture.frames[0].zones, capture.frames[-1].zones
    assert before[0, :2] == pytest.approx([0.5, 0], abs=0.001)  # the checker pattern
    for index, frame in enumerate(capture.frames):
        assert np.array_equal(frame.zones, before if index < capture.change() else after)
    assert any(text.startswith("> timing") and "margin" in text for text in said)
    with Image.open(tmp_path / f"demo-{name}.png") as poster:
        assert poster.width == 1280


def test_the_default_demo_writes_into_out(ctl):
    result = ctl("demo")
    assert result.status == 0 and "0 datasheet rules broken" in result.out
    assert [path.as_posix() for path in Path().glob("*/*")] == ["out/demo-pico-iw7032-x8.png"]


@pytest.mark.parametrize("chip", rig.CHIPS)
def test_a_chips_name_means_its_longest_bus_or_chain(chip):
    cfg = demo.choose_board(chip.upper()).settings
    assert (cfg["chip"], cfg["count"]) == (chip, 256 if chip == "wh5097d" else 8)


def test_a_broken_rule_fails_the_demo(ctl, picture, monkeypatch):
    def codes(panel):
        panel.violate(1, "short_gap", "10 ns")
        return [0] * 32

    monkeypatch.setattr(Panel, "codes", codes)
    result = ctl("demo", "pico-iw7023", "--picture", picture)
    assert result.status == 1 and "chip 1: short_gap: 10 ns" in result.err


def test_a_vcd_that_cannot_be_written_is_an_error(simulate, tmp_path):
    with pytest.raises(ToolError, match="cannot write"):
        Recorder(simulate(rig.board("pico-iw7023")).bench, tmp_path)


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")
@pytest.mark.parametrize(
    ("chip", "word_bits", "level_bits", "header"),
    [
        ("iw7023", 16, 12, [0x1000]),  # write from address 0
        ("iw7032", 10, 10, [0x001, 0x000]),  # write, and then the address
    ],
)
def test_sigrok_decodes_the_words_that_were_meant(
    ctl, picture, chip, word_bits, level_bits, header
):
    assert ctl("demo", f"pico-{chip}", "--picture", picture, "--vcd", "bus.vcd").status == 0
    levels = levels_for(boards.load(f"pico-{chip}"), picture)
    for index, codes in enumerate((levels >> 16 - level_bits).reshape(2, -1).tolist()):
        decoder = f"spi:clk=sck:mosi=mosi:miso=miso:cs=cs{index}:wordsize={word_bits}"
        command = ["sigrok-cli", "-i", "bus.vcd", "-I", "vcd:compress=1000", "-P", decoder]
        out = subprocess.check_output([*command, "-A", "spi=mosi-transfer"], text=True, timeout=60)
        transfers = [[int(word, 16) for word in line.split()[1:]] for line in out.splitlines()]
        # A frame: the header, register 0x000, and the brightness registers from 0x001 up.
        frames = [words for words in transfers if words[: len(header)] == header]
        assert len(frames) >= 10
        assert frames[-1][len(header) + 1 :] == codes
        assert {len(words) * word_bits for words in frames} == {288 if chip == "iw7023" else 350}
