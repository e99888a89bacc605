"""The LED supply and strings that the LX24232 and WH5097D models share."""

import pytest

from backlightctl.errors import ToolError
from backlightctl.sim.models.load import Load
from backlightctl.sim.stubs.clock import VirtualClock
from backlightctl.sim.wires import Net

MS = 1_000_000


def make(polarity="positive", lit=range(32), enable=None):
    clock = VirtualClock()
    board = {"supply": {"polarity": polarity}} if polarity else {}
    return clock, Load(clock, board, 32, lambda: lit, enable)


@pytest.mark.parametrize(
    ("polarity", "code", "volts"),
    [
        ("positive", 352, 0.25),
        ("positive", 512, 0.9),
        ("positive", 672, 1.55),
        ("positive", 0, 0),
        ("negative", 352, 1.55),
        ("negative", 672, 0.25),
        (None, 0, 0.9),
    ],
)
def test_trim_sets_the_lowest_drain(polarity, code, volts):
    clock, load = make(polarity)
    load.trim(code)
    clock.run_to(50 * MS)
    assert load.lowest_drain_v == pytest.approx(volts, abs=0.02)


def test_supply_lags_and_never_jumps():
    clock, load = make()
    before = load.supply_v
    load.trim(612)
    assert load.supply_v == pytest.approx(before)
    clock.run_to(3 * MS)
    midway = load.supply_v
    assert midway - before == pytest.approx(0.4 * 0.632, abs=0.001)
    load.trim(412)
    load.trim(412)
    assert load.supply_v == pytest.approx(midway)
    assert list(load.history) == [(0, 512), (0, 612), (3 * MS, 412)]


def test_spread_is_seeded():
    drains = make()[1].drains_v
    assert drains == make()[1].drains_v != sorted(drains)
    assert max(drains) - min(drains) == pytest.approx(0.5, abs=0.06)


def test_faulty_and_dark_strings_are_not_the_lowest():
    lit = [1, 2, 3]
    _, load = make(lit=lit)
    healthy = load.drains_v
    load.set_fault("open", 1, True)
    load.set_fault("short", 2, True)
    assert load.drain_v(1) == 0 and load.drain_v(2) > 12
    assert load.lowest_drain_v == healthy[3]
    lit.remove(3)
    assert load.lowest_drain_v is None
    load.set_fault("open", 1, False)
    load.set_fault("short", 2, False)
    assert load.drains_v == healthy


def test_enable_switches_the_supply():
    enable = Net("en")
    _, load = make(enable=enable)
    assert (load.powered, load.supply_v, max(load.drains_v)) == (False, 0, 0)
    enable.drive(1)
    assert load.lowest_drain_v == pytest.approx(0.9)


def test_unknown_polarity_is_refused():
    with pytest.raises(ToolError, match="positive or negative"):
        make("upward")
