"""A start trusts plan.json only if it is whole, and for this board.json and this firmware."""

import json

import pytest

from backlightctl import device_code, stored_plan
from helpers import rig

BOARD = rig.board("esp32-iw7023", {"drive.current_ma": 40, "limits.max_current_ma": 40})
BRIGHTER = rig.board("esp32-iw7023", {"drive.current_ma": 80, "limits.max_current_ma": 80})
STALE = "warning plan.json: it is stale or damaged, so the start is slower"


def plan_of(board):
    return stored_plan.files(json.dumps(board).encode())["plan.json"]


def without(*modules):
    return {f"lib/backlight/{name}.py": b"raise SystemError" for name in modules}


def flash(plan=None):
    return {"board.json": json.dumps(BOARD).encode()} | (
        {} if plan is None else {"plan.json": plan}
    )


def test_a_start_with_its_plan_loads_no_rules(simulate):
    files = flash(plan_of(BOARD)) | without("board/check", "board/kinds", "chips/iw/rules")
    running = rig.Running(simulate(BOARD, files=files)).light()
    assert running.shows(0x8000) and running.panel.peak_ma == 40
    assert running.events == ["state running"]


def test_a_change_loads_only_the_rules_that_depend_on_its_key(simulate):
    files = flash(plan_of(BOARD)) | without("board/zones", "board/timing", "chips/iw/rules")
    running = rig.Running(simulate(BOARD, files=files)).light()
    running.bl.configure({"faults.retries": 5, "zones.gamma": 2})
    running.frames()
    assert running.shows(0x4000) and running.bl.changes == {"faults.retries": 5, "zones.gamma": 2}


def other_release():
    version = device_code.load("backlight").__version__.encode()
    return plan_of(BOARD).replace(version, b"9" + version[1:], 1)


@pytest.mark.parametrize(
    "plan",
    [
        lambda: None,
        lambda: b"",
        lambda: b"\xff" * 300,
        lambda: plan_of(BOARD)[:-9],
        lambda: plan_of(BRIGHTER),
        lambda: plan_of(BOARD).partition(b",")[0] + b"," + plan_of(BRIGHTER).partition(b",")[2],
        other_release,
    ],
    ids=["missing", "empty", "erased", "cut", "stale", "edited", "other-release"],
)
def test_any_other_plan_is_passed_over(simulate, plan):
    running = rig.Running(simulate(BOARD, files=flash(plan()))).light()
    assert running.shows(0x8000) and running.panel.peak_ma == 40
    assert (STALE in running.events) == (plan() is not None)


def test_a_plan_does_not_save_a_board_file_that_was_edited_over_its_limit(simulate):
    edited = json.dumps(rig.board("esp32-iw7023", {"limits.max_current_ma": 20})).encode()
    sim = simulate(BOARD, files={"board.json": edited, "plan.json": plan_of(BOARD)})
    with pytest.raises(ValueError, match="over limits.max_current_ma"):
        sim.load("backlight").open()
    assert sim.panel.peak_ma == 0
