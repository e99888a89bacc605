"""The supply loop, against strings with spread forward voltages."""

from itertools import pairwise

import pytest

from helpers import rig

COUNT_V = 2 / 128
TARGET_V = 0.5718  # Eq. 3
LOOP = {"supply.polarity": "positive", "supply.min_code": 352, "supply.max_code": 672}


@pytest.fixture
def looped(running):
    keys = LOOP | {"port": "spi", "supply.mv_per_code": 4}
    return lambda changes=None: running("pico-lx24232", keys | (changes or {}))


def supply(board):
    return board.bl.status()["supply"]


def settle(board):
    board.until(lambda: supply(board)["state"] == "settled", 4000)
    assert board.panel.load.lowest_drain_v == pytest.approx(TARGET_V, abs=2 * COUNT_V)


def steps(board):
    codes = [code for _, code in board.panel.load.history][1:]  # after the reset value
    return [later - earlier for earlier, later in pairwise(codes)]


@pytest.mark.parametrize("polarity", ["positive", "negative"])
@pytest.mark.parametrize("start", [352, 672])
def test_it_settles_from_either_end_without_ringing(looped, polarity, start):
    board = looped({"supply.polarity": polarity, "supply.start_code": start}).light()
    settle(board)
    moves = steps(board)
    assert all(0 < move * (1 if start == 352 else -1) <= 16 for move in moves)
    board.sim.run(300)
    assert steps(board) == moves and board.faults() == set()
    assert supply(board)["lowest_drain_v"] == pytest.approx(TARGET_V, abs=2 * COUNT_V)
    board.check()


@pytest.mark.parametrize("changes", [{"port": "pio"}, {"drive.pwm_hz": 360}, {"vsync.hz": 60}])
def test_the_lowest_drain_may_be_on_any_chip(looped, changes):
    board = looped(changes | {"supply.start_code": 450})
    board.panel.load.forward_v[63] = 24.2
    settle(board.light())
    board.check()


def test_it_is_off_without_polarity_and_range(running):
    board = running("pico-lx24232", {"port": "spi", "supply.start_code": 500}).light()
    board.sim.run(200)
    assert supply(board) is None and board.panel.load.code == 500 and steps(board) == []


@pytest.mark.parametrize("why", ["dark", "dim", "asleep"])
def test_it_holds_still_without_a_reading(looped, why):
    board = looped({"drive.sleep": why == "asleep"})
    board.light({"dark": 0, "dim": 0x100, "asleep": 0x8000}[why])
    board.sim.run(400)
    assert steps(board) == []
    assert (supply(board)["state"], supply(board)["lowest_drain_v"]) == ("no_reading", None)


def test_it_comes_down_from_beyond_the_adcs_range(looped):
    board = looped({"supply.max_code": 900, "supply.start_code": 900, "supply.max_step": 100})
    assert min(board.panel.load.drains_v) > 2.2
    settle(board.light())
    assert max(steps(board)) < 0


def test_an_open_string_does_not_drive_the_supply_up(looped):
    board = looped({"supply.start_code": 440, "faults.retry_ms": 10}).light()
    settle(board)
    load, moves = board.panel.load, len(steps(board))
    neediest = load.forward_v.index(max(load.forward_v))
    board.panel.inject("open", *divmod(neediest, 32))
    board.until(board.faults)
    load.forward_v[:] = [volts - 0.1 for volts in load.forward_v]  # as the LEDs warm up
    board.until(lambda: len(steps(board)) > moves)
    settle(board)
    assert max(steps(board)) < 0 and [place[:2] for place in board.faults()] == [("open", neediest)]
    board.check()


def test_it_stops_at_the_end_of_its_range_and_keeps_its_code_in_the_dark(looped):
    board = looped({"supply.max_code": 400}).light()
    board.until(lambda: supply(board)["state"] == "at_limit")
    with pytest.raises(ValueError, match="supply"):
        board.bl.chips[0].write("glb_ps_ctrl", 1023)
    board.video.stop()
    board.until(board.panel.dark)
    board.video.start(120)
    board.until(lambda: board.shows(0x8000))
    assert steps(board) == [16, 8]


def test_it_never_sends_an_old_frame_again(looped):
    board = looped().light()
    board.panel.bursts.clear()
    for code in range(2100, 2140):
        board.bl.fill(code << 4)
        board.bl.show()
        board.frames(1)
    assert steps(board)
    assert [b.codes[0] for b in board.panel.bursts if b.chip == 0] == list(range(2100, 2140))


@pytest.mark.parametrize(("polarity", "start"), [("positive", 480), ("negative", 620)])
def test_a_wrong_polarity_goes_back_to_the_start_code(simulate, polarity, start):
    keys = {"port": "spi", "count": 1, "zones.rows": 4, "supply.mv_per_code": 4}
    keys |= {"supply.polarity": polarity, "supply.start_code": start}
    sim = simulate(rig.board("pico-lx24232", LOOP | keys))
    sim.panel.assume(supply_reversed=True)
    board, load = rig.Running(sim).light(), sim.panel.load
    board.until(board.faults, 2500)
    board.sim.run(150)
    assert board.faults() == {("supply", None, 0, None)} and board.shows(0x8000)
    assert (load.code, supply(board)["state"]) == (start, "stopped")
    assert max(abs(code - start) for _, code in list(load.history)[1:]) <= 48
    assert any("supply.polarity" in event for event in board.events)
    board.bl.clear()
    assert board.faults() == set()
    board.until(lambda: load.code != start)  # it tries again
    board.check()
