"""A change that runs out of memory leaves the old settings and the picture, and says so."""

import pytest

from helpers import rig


def once(patch, owner, name):
    """The next call of this function finds the heap full."""
    real = getattr(owner, name)

    def fail(*_arguments):
        patch.setattr(owner, name, real)
        raise MemoryError

    patch.setattr(owner, name, fail)


def in_the_check(running, _patch):
    running.sim.files["lib/backlight/board/check.py"] = b"raise MemoryError"


def with_little_free(running, patch):
    patch.setattr(running.sim.load("gc"), "mem_free", lambda: 3000)


def in_the_tables(running, patch):
    once(patch, running.bl.output, "tune")


def in_the_driver(running, patch):
    once(patch, running.bl.supervisor.driver, "update")


def in_the_new_port(running, patch):
    once(patch, type(running.bl.supervisor.port), "program")
    return {"vsync.jitter_percent": 5}


def in_the_chips_start_up(running, patch):
    once(patch, type(running.bl.supervisor.driver), "probe")
    return {"vsync.jitter_percent": 5}


@pytest.mark.parametrize(
    "fill",
    [
        in_the_check,
        with_little_free,
        in_the_tables,
        in_the_driver,
        in_the_new_port,
        in_the_chips_start_up,
    ],
)
def test_the_old_settings_and_the_picture_stay(simulate, monkeypatch, fill):
    running = rig.Running(simulate(rig.board("esp32-iw7023"))).light()
    bl = running.bl
    bl.configure({"faults.retries": 5})
    before = dict(bl.config), bl.changes, bl.current_ma
    changes = {"drive.current_ma": 40, "zones.gamma": 2} | (fill(running, monkeypatch) or {})
    with pytest.raises(running.backlight.Error, match="nothing has changed") as caught:
        bl.configure(changes)
    running.frames()
    assert caught.value.code == "memory"
    assert (bl.config, bl.changes, bl.current_ma) == before
    assert (bl.state, bl.faults(), running.backlight.running()) == ("running", [], bl)
    assert running.shows(0x8000) and running.panel.outputs()[0].current_ma == before[2]
    running.check()
