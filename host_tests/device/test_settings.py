"""`save` and `defaults`."""

import json

import pytest

from backlightctl.sim.simulator import PowerCut
from helpers import rig as rigs

# As the first release wrote it. Every later one must read it.
FORMAT_1 = {
    "format": 1,
    "board": {
        "name": "pico-iw7023",
        "mcu": "rp2040",
        "chip": "iw7023",
        "count": 2,
        "zones.rows": 4,
        "zones.cols": 8,
    },
    "changes": {"drive.current_ma": 44},
    "brightness": 0.5,
    "on": True,
    "levels": "0080" * 32,
}


def rebooted(rig):
    rig.sim.power_cycle(main=False)
    again = rigs.Running(rig.sim)
    again.frames()
    return again


def with_settings(running, saved):
    data = saved if isinstance(saved, bytes) else json.dumps(saved).encode()
    rig = running("pico-iw7023", files={"settings.json": data})
    rig.frames()
    return rig


def test_saved_settings_come_back_until_defaults(running, pico):
    rig = running(pico).light()
    usual = rig.bl.current_ma
    rig.bl.current_ma = usual - 4
    rig.bl.brightness = 0.5
    rig.bl.save()
    rig = rebooted(rig)
    assert rig.shows(0x4000)
    assert rig.panel.outputs()[0].current_ma == pytest.approx(usual - 4, abs=0.7)
    rig.bl.defaults()
    rig.frames()
    assert rig.panel.dark() and (rig.bl.current_ma, rig.bl.brightness) == (usual, 1)
    assert rebooted(rig).panel.dark() and "settings.json" not in rig.sim.files


def test_format_1_is_read_and_written(running):
    rig = with_settings(running, FORMAT_1)
    assert rig.shows(0x4000) and rig.panel.setting(0, "iset") == 44
    rig.bl.save()
    assert json.loads(rig.sim.files["settings.json"]) == FORMAT_1


def test_a_power_cut_at_any_point_leaves_the_old_or_the_new(running):
    rig = with_settings(running, FORMAT_1)
    before = rig.sim.flash_operations
    rig.bl.save()
    found = []
    for operation in range(1, rig.sim.flash_operations - before + 2):
        rig.light(0x2000).bl.current_ma = 30
        rig.sim.cut_power_at(operation)
        try:
            rig.bl.save()
        except PowerCut:
            pass
        rig.sim.cut_power_at(None)
        rig = rebooted(rig)
        found.append((rig.bl[0], rig.bl.current_ma))
    assert set(found[:-1]) == {(0x8000, 44)} and found[-1] == (0x2000, 30)


@pytest.mark.parametrize(
    ("saved", "why"),
    [
        (FORMAT_1 | {"board": FORMAT_1["board"] | {"name": "other"}}, "another board"),
        (FORMAT_1 | {"format": 2}, "format 2"),
        (FORMAT_1 | {"changes": {"drive.current_ma": 120}}, "max_current_ma"),
        (FORMAT_1 | {"changes": {"limits.max_current_ma": 200}}, "only in the board file"),
        (FORMAT_1 | {"brightness": 2}, "damaged"),
        (FORMAT_1 | {"levels": "0080"}, "damaged"),
        (FORMAT_1 | {"levels": "008"}, "damaged"),
        (FORMAT_1 | {"on": "yes"}, "damaged"),
        (json.dumps(FORMAT_1).encode()[:70], "damaged"),
        (b"[1]", "damaged"),
        (b"\xff\xfe", "damaged"),
        (b"", "damaged"),
    ],
)
def test_settings_that_cannot_be_trusted_are_not_applied(running, saved, why):
    rig = with_settings(running, saved)
    assert rig.events[0].startswith("settings not applied") and why in rig.events[0]
    assert rig.bl.state == "running" and rig.bl.current_ma == 60 and rig.panel.dark()
    assert "settings.json" in rig.sim.files
    rig.check()
