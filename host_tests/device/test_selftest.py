"""`selftest` names what is wrong on the bench."""

import json

import pytest

from backlightctl.sim.models import iw7032
from backlightctl.sim.models.iw_registers import field
from helpers import rig as rigs

NO_RETRIES = {"faults.retries": 0}


def failures(rig):
    return {(each["check"], each["chip"]) for each in rig.bl.selftest() if not each["ok"]}


def test_a_good_bench_passes_and_the_picture_comes_back(running, name):
    rig = running(name).light()
    results = rig.bl.selftest()
    assert [each["check"] for each in results] == ["vsync", "chips", "set_up"]
    assert all(each["ok"] for each in results)
    rig.frames()
    assert rig.shows(0x8000)
    rig.check()


@pytest.mark.parametrize(("level", "check"), [(0, "miso_low"), (1, "miso_high")])
def test_miso_stuck(running, pico, level, check):
    rig = running(pico, NO_RETRIES)
    rig.sim.bench.nets["miso"].stick(level)
    assert failures(rig) == {(check, None)} and rig.panel.dark()


def test_a_missing_chip(running, pico):
    rig = running(pico, NO_RETRIES)
    rig.panel.inject("dead", 0)
    # A chain of AS3820s is silent wherever its break is.
    assert (("miso_low", None) if "as3820" in pico else ("chip_missing", 0)) in failures(rig)


@pytest.mark.parametrize("chip", ["lx24232", "led7708", "wh5097d", "as3820"])
@pytest.mark.parametrize(("wired", "configured"), [(3, 2), (2, 3)])
def test_a_chain_of_the_wrong_length(simulate, chip, wired, configured):
    def board(count):
        changes = {"count": count, "zones.rows": 1, "zones.cols": 4, **NO_RETRIES}
        return rigs.board(f"pico-{chip}", changes)

    files = {"board.json": json.dumps(board(configured)).encode()}
    rig = rigs.Running(simulate(board(wired), files=files))
    assert {check for check, _ in failures(rig)} == {"chain_length"}
    assert rig.panel.peak_ma == 0


def test_no_vsync_and_the_wrong_rate(running, pico):
    rig = running(pico, NO_RETRIES)
    rig.video.stop()
    assert ("vsync_lost", None) in failures(rig)
    rig.video.start(75)
    (message,) = [each["message"] for each in rig.bl.selftest() if each["check"] == "vsync_rate"]
    assert "75.0 Hz" in message


def test_reset_values_that_disagree_with_the_register_map(running, monkeypatch):
    monkeypatch.setitem(iw7032.Model.FIELDS, "siset", field(0x0A2, 7, 2, reset=29))
    rig = running("pico-iw7032", NO_RETRIES)
    result = next(each for each in rig.bl.selftest() if not each["ok"])
    assert result["check"] == "register_map" and "siset" in result["message"]
    assert rig.panel.peak_ma == 0
