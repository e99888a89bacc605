"""The supply loop on a WH5097D chain, against strings with spread forward voltages."""

import pytest

from helpers import rig
from helpers.wh5097d_rig import BIPHASE, SIBLING, assuming, chain, description

TARGET_V = 0.4 + 0.15  # §9's saturation voltage, and the default headroom
COUNT_V = 0.02  # the example description's


def loop(start, polarity="positive", count=3):
    """At code 300 every string is starved. At 720 each has over 1.7 V to spare."""
    return chain(count) | {
        "port": "spi",
        "pins.supply": 14,
        "supply.polarity": polarity,
        "supply.min_code": 300,
        "supply.max_code": 720,
        "supply.start_code": start,
        "supply.mv_per_code": 4,
    }


def codes(board, since_ns=0):
    return [code for when_ns, code in board.panel.load.history if when_ns > since_ns]


def settle(board, count_v=COUNT_V):
    load = board.panel.load
    board.until(lambda: board.sim.clock.now - load.history[-1][0] > 400e6, 5000)
    assert load.lowest_drain_v == pytest.approx(TARGET_V, abs=2 * count_v)


def only(board, *zones):
    board.bl.fill(0)
    for zone in zones:
        board.bl[zone] = 0x8000
    board.bl.show()
    board.frames(40)


@pytest.mark.parametrize("count", [3, 12])  # read at once, and swept
@pytest.mark.parametrize("polarity", ["positive", "negative"])
@pytest.mark.parametrize("start", [300, 720])
def test_it_settles_from_both_ends_without_ringing(running, start, polarity, count):
    board = running("pico-wh5097d", loop(start, polarity, count))
    assert board.panel.load.code == start
    lit_ns = board.sim.clock.now
    settle(board.light())
    path = [start, *codes(board, lit_ns)]
    assert path == sorted(path, reverse=start == 720)
    assert max(abs(a - b) for a, b in zip(path, path[1:], strict=False)) <= 16
    assert board.bl.fault_log() == []  # starved strings were not called open
    assert board.bl.status()["supply"]["state"] == "settled"
    board.check()


def test_a_slow_supply_is_given_its_time(running):
    board = running("pico-wh5097d", loop(500) | {"supply.settle_ms": 150})
    lit_ns = board.sim.clock.now
    settle(board.light())
    times = [when_ns for when_ns, _ in board.panel.load.history if when_ns > lit_ns]
    assert min(b - a for a, b in zip(times, times[1:], strict=False)) >= 150e6


def test_it_works_through_the_second_description(running):
    changes = loop(560, count=5) | {"drive.protocol": description(BIPHASE)}
    settle(running("pico-wh5097d", changes).light(), 0.012)


@pytest.mark.parametrize("count", [3, 12])
def test_an_open_string_is_reported_and_does_not_raise_the_supply(running, count):
    board = running("pico-wh5097d", loop(440, count=count)).light()
    settle(board)
    load = board.panel.load
    before, opened_ns = load.code, board.sim.clock.now
    weakest = load.forward_v.index(max(load.forward_v))
    board.panel.inject("open", weakest // 4, weakest % 4)
    board.until(lambda: board.faults() == {("open", weakest, weakest // 4, weakest % 4)}, 100)
    board.frames(60)
    settle(board)
    only(board, weakest)
    assert max([before, *codes(board, opened_ns)]) == before
    board.check()


def test_it_holds_still_in_the_dark_and_leaves_dark_strings_out(running):
    board = running("pico-wh5097d", loop(400))
    board.frames(40)
    load = board.panel.load
    assert load.code == 400 and board.bl.status()["supply"]["lowest_drain_v"] is None
    only(board, load.forward_v.index(min(load.forward_v)))
    settle(board)
    # The string that needs most now has 0.1 V, which the chip flags as open.
    only(board, load.forward_v.index(max(load.forward_v)))
    settle(board)
    assert board.bl.fault_log() == []


def test_with_every_string_open_it_tries_once_and_goes_back(running):
    board = running("pico-wh5097d", loop(430)).light()
    settle(board)
    before = board.panel.load.code
    for string in range(12):
        board.panel.inject("open", string // 4, string % 4)
    board.until(lambda: len(board.faults()) == 12, 2000)
    reported_ns = board.sim.clock.now
    board.frames(60)
    assert board.panel.load.code == before and codes(board, reported_ns) == []
    assert max(codes(board)) <= 720


def test_it_comes_down_from_past_the_short_threshold(running):
    changes = loop(1023) | {"supply.max_code": 1023, "drive.short_v": 2, "supply.max_step": 64}
    board = running("pico-wh5097d", changes).light()
    settle(board)
    assert not board.faults()


def test_a_start_code_alone_sets_a_fixed_trim(running):
    board = running("pico-wh5097d", {"pins.supply": 14, "supply.start_code": 600, "port": "spi"})
    board.light().frames(20)
    assert codes(board)[-1] == 600 and board.bl.status()["supply"] is None


@pytest.mark.parametrize("count", [3, 12])
@pytest.mark.parametrize("start", [390, 520])  # a little short of voltage, and with some to spare
def test_a_wrong_polarity_goes_back_to_the_start_code(simulate, start, count):
    start = 1024 - start  # as the model's supply is mirrored
    board = assuming(simulate, loop(start, count=count), supply_reversed=True).light()
    board.until(lambda: "supply" in board.kinds(), 2500)
    board.sim.run(200)
    assert board.faults() == {("supply", None, 0, None)} and board.shows(0x8000)
    assert (board.panel.load.code, board.bl.status()["supply"]["state"]) == (start, "stopped")
    assert max(abs(code - start) for code in codes(board)) <= 64
    board.bl.clear()
    board.until(lambda: board.panel.load.code != start)  # it tries again
    board.check()


def test_the_trim_is_driven_before_the_chips_are_set_up(simulate):
    sim = simulate(rig.board("pico-wh5097d", loop(400)))
    sim.panel.assume(undriven_code=1023)
    sim.panel.inject("dead", 2)
    board = rig.Running(sim)
    assert board.bl.state != "running" and board.panel.load.code == 400


def by_dos(start, level="high", code="biphase-mark"):
    protocol = description(SIBLING, {"headroom.dos": level, "line.code": code})
    return loop(start) | {"drive.protocol": protocol, "port": "pio" if start < 512 else "spi"}


@pytest.mark.parametrize("changes", [by_dos(300, "low", "two-wire"), by_dos(600)])
def test_a_level_on_dos_is_enough_for_the_loop(running, changes):
    board = running("pico-wh5097d", changes)
    load = board.panel.load
    board.frames(10)
    assert load.code == changes["supply.start_code"]  # it holds still in the dark
    board.light().until(lambda: board.bl.status()["supply"]["state"] == "moving")
    board.sim.run(1300)
    assert load.lowest_drain_v == pytest.approx(0.55, abs=0.012)
    assert board.bl.fault_log() == []
    board.check()


@pytest.mark.parametrize("start", [400, 640])
def test_a_level_on_dos_that_never_changes_is_a_fault(simulate, start):
    board = assuming(simulate, by_dos(start) | {"port": "spi"}, supply_reversed=True).light()
    board.until(lambda: "supply" in board.kinds(), 2500)
    assert board.panel.load.code == start
