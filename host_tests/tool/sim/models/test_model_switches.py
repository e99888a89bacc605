"""Switches that need no bit-banging, and the bench commands that set them."""

import pytest

from backlightctl import boards
from backlightctl.errors import ToolError
from backlightctl.sim.bench import Bench
from backlightctl.sim.controls import Controls
from backlightctl.sim.models.lx24232_bus import CONFIG
from backlightctl.sim.stubs.clock import VirtualClock
from helpers import rig

MS = 1_000_000
SUPPLY = {"supply.polarity": "positive"}


def bench(name, changes=None):
    return Bench(VirtualClock(), rig.board(name, changes))


@pytest.mark.parametrize("chip", ["iw7023", "iw7032", "lx24232", "led7708", "wh5097d"])
def test_every_default_is_a_value_that_its_switch_takes_and_miso_is_optional(chip):
    panel = bench(f"pico-{chip}", {"pins.miso": None}).panel
    panel.assume(**{name: getattr(panel, name) for name in panel.SWITCHES})
    assert panel.dark() and panel.violations == []


def test_the_lx24232s_versions_reset_values_and_a_flipped_bit():
    panel = bench("pico-lx24232", {"count": 2}).panel
    panel.assume(versions=[0x01B0, 0x0200], sub_version=2, reset_values={"glb_curr": 0x40})
    panel.flip(1, "glb_curr", 7)
    panel.flip(1, "sleep_mode", 0)
    replies = panel.replies(CONFIG)  # Table 8
    assert [word >> 168 & 0x3FFFF for word in replies] == [0x201B0, 0x20200]
    assert [(word >> 188 & 0xFF, word >> 208 & 0x7F) for word in replies] == [(0x40, 0), (0xC0, 4)]


@pytest.mark.parametrize(("reverse", "step_v"), [(False, -1.024), (True, 1.024)])
def test_a_supply_of_the_other_polarity(reverse, step_v):
    panel = bench("pico-lx24232", SUPPLY | {"pins.en": None}).panel
    panel.assume(supply_reversed=reverse)
    assert panel.load.supply_v == pytest.approx(24.9 + step_v)  # at the reset code, 256


@pytest.mark.parametrize(("driven_first", "highest_v"), [(False, 26.944), (True, 24.9)])
def test_an_undriven_trim_pin(driven_first, highest_v):
    board = bench("pico-wh5097d", SUPPLY | {"pins.supply": 14})
    trim, load, clock = board.nets["supply"], board.panel.load, board.clock
    board.panel.assume(undriven_code=1023)
    trim.oscillate(100_000 * driven_first, 0.5)
    clock.run_to(60 * MS)
    board.nets["en"].drive(1)
    trim.oscillate(100_000, 0.25)
    clock.run_to(120 * MS)
    assert (load.code, load.highest_v) == (256, pytest.approx(highest_v))
    trim.drive(0)
    trim.oscillate(0)
    trim.release()
    clock.run_to(121 * MS)
    assert load.code == 1023


def test_bench_commands(simulate):
    board, said = boards.load("pico-iw7023"), []
    sim = simulate(board.for_simulator())
    controls = Controls(sim, board, said.append)
    controls.execute("assume keeps_registers true")
    controls.execute("assume reset_values { iset = 20, 0x0a2 = 7 }")
    controls.execute("flip 1 0x0a1 0")
    assert [sim.panel.setting(1, name) for name in ("iset", "lu_c1")] == [21, 7]
    controls.execute("assume")
    assert said.count("keeps_registers = True") == 2 and "pll_frames = 10" in said
    for line in ("assume pll_frames", "assume pll_frames ten", "flip 0 iset", "flip 0 iset 8"):
        with pytest.raises(ToolError):
            controls.execute(line)
