"""The WH5097D's settings, limits and registers. Expected values are from the datasheet's §9."""

import pytest

from backlightctl import boards
from helpers import rig
from helpers.wh5097d_rig import BIPHASE, chain, description, ramp

BOARD = "pico-wh5097d"
SMALL = chain(2) | {"port": "spi", "limits.max_current_ma": 30}


def test_each_listed_setting_reaches_every_chip(running):
    board = running(BOARD, SMALL).light()
    listed = {
        ("drive.slew_us", "slew"): (2.5, 1.3, 0.7, 0.45, 0.35, 0.2, 0.125, 0.1),
        ("drive.skew_unit_us", "skew_unit"): (4, 8, 16, 32),
        ("drive.dither", "dither"): (1, 2, 4, 8),
        ("drive.short_v", "short_threshold"): (2, 3, 4, 5, 6, 7, 9, 12),
    }
    for turn in range(8):
        wanted = {names: values[turn % len(values)] for names, values in listed.items()}
        board.bl.configure({key: value for (key, _), value in wanted.items()})
        for chip in board.panel.chips:
            assert {names: chip.value(names[1]) for names in listed} == wanted
    board.bl.configure({"drive.alignment": "Center"})
    assert [chip.value("alignment") for chip in board.panel.chips] == [1, 1]
    assert board.events.count("state running") == 1  # none of it restarted the panel
    board.check()


@pytest.mark.parametrize(
    ("vsync_hz", "multiplier"), [(59.94, 64), (60, 64), (144, 16), (240, 16), (960, 4)]
)
def test_the_default_pwm_is_the_highest_up_to_3840_hz(running, vsync_hz, multiplier):
    board = running(BOARD, SMALL | {"vsync.hz": vsync_hz}).light()
    assert board.panel.chips[1].value("multiplier") == multiplier
    assert board.bl.status()["pwm_hz"] == pytest.approx(vsync_hz * multiplier)
    assert board.shows(0x8000)
    board.check()


def test_the_current_takes_the_smallest_range_that_holds_it(running):
    board = running(BOARD, SMALL).light()
    cases = [(0.5, 5, 0), (5, 5, 127), (5.5, 10, 64), (10, 10, 127), (20, 20, 127), (30, 30, 127)]
    for current_ma, top_ma, code in cases:
        board.bl.current_ma = current_ma
        assert board.panel.chips[1].value("current_range") == top_ma
        assert board.panel.setting(1, "current3") == pytest.approx(code, abs=0.5 + (code == 64))
        assert board.panel.outputs()[6].current_ma == pytest.approx(board.bl.current_ma)
    board.check()


@pytest.mark.parametrize("protocol", [description(), description(BIPHASE)], ids=["span", "zero"])
def test_a_change_of_range_never_overshoots(running, protocol):
    """Code 127 of the 20 mA range would be 30 mA in the next."""
    limited = {"drive.protocol": protocol, "limits.max_current_ma": 21, "drive.current_ma": 20}
    board = running(BOARD, SMALL | limited).light()
    for current_ma in (21, 20, 21, 5):
        board.bl.current_ma = current_ma
        assert board.panel.outputs()[0].current_ma == pytest.approx(current_ma, abs=0.24)
    assert board.panel.peak_ma <= 21
    board.check()


def test_each_sink_has_its_own_current_and_each_chip_its_skew(running):
    board = running(BOARD, chain(3) | {"port": "spi", "drive.skew": [1, 3]}).light()
    assert [chip.value("skew") for chip in board.panel.chips] == [1, 3, 1]

    def currents():
        return pytest.approx([each.current_ma for each in board.panel.outputs()], abs=0.071)

    board.bl.configure({"drive.current_percent": [100, 50, 25, 10]})
    assert currents() == [20, 10, 5, 2] * 3
    by_zone = [100 - 5 * zone for zone in range(12)]
    board.bl.configure({"drive.current_percent": by_zone, "zones.flip_x": True})
    assert currents() == [percent / 5 for percent in reversed(by_zone)]
    board.check()


def test_scanning_shares_the_time_among_rows(running):
    board = running(BOARD, SMALL | {"drive.scan_current_ma": 30}).light(0xFFFF)
    board.bl.mode("scan", 33)
    assert board.panel.chips[0].value("scan_rows") == 3
    assert board.bl.status()["scan_duty_percent"] == 33.3
    assert {(o.duty, o.current_ma) for o in board.panel.outputs()} == {(1 / 3, 30)}
    board.bl.mode("local")
    assert {(o.duty, o.current_ma) for o in board.panel.outputs()} == {(1, 20)}
    board.check()


SECOND = {"drive.protocol": description(BIPHASE), "drive.bus_hz": None}
LOOP = {"supply.polarity": "positive", "supply.min_code": 0, "supply.max_code": 1023}


def raw(registers):
    return {"drive.registers": registers}


@pytest.mark.parametrize(
    ("changes", "start", "words"),
    [
        ({"count": 257}, "count", "1 to 256"),
        ({"vsync.hz": 50}, "vsync.hz", "59.9 to 960"),
        ({"vsync.hz": 1000}, "vsync.hz", "59.9 to 960"),
        ({"drive.pwm_hz": 7680}, "drive.pwm_hz", "the nearest is 3840 Hz"),
        ({"drive.pwm_hz": 400}, "drive.pwm_hz", "the nearest is 480 Hz"),
        ({"drive.current_ma": 0.4}, "drive.current_ma", "the nearest is 0.5 mA"),
        ({"drive.current_ma": 31, "limits.max_current_ma": 50}, "drive.current_ma", "is 30 mA"),
        ({"drive.range_ma": 10}, "drive.current_ma", "the nearest is 10 mA"),
        ({"drive.scan_current_ma": 26}, "drive.scan_current_ma", "over limits.max_current_ma"),
        ({"drive.current_percent": [100, 100, 100, 5]}, "drive.current_percent", "2 to 20 mA"),
        ({"drive.current_percent": [100, 90]}, "drive.current_percent", "has 2 values"),
        ({"drive.mode": "scan", "drive.scan_duty_percent": 40}, "drive.scan_duty", "33.33 %"),
        (SECOND | {"drive.mode": "scan"}, "drive.mode", "needs registers.scan"),
        (SECOND | {"drive.dither": 2}, "drive.dither", "has no registers.dither"),
        (SECOND | {"drive.slew_us": 0.1}, "drive.slew_us", "the nearest is 0.45"),
        (SECOND | chain(256), "vsync.hz", "the frame does not fit"),
        (LOOP, "pins.supply", "missing"),
        ({"pins.supply": 14}, "pins.supply", "needs supply.start_code"),
        (LOOP | {"pins.supply": 14, "drive.read_back": False}, "supply.polarity", "read_back"),
        (raw({"current1": 104}) | {"drive.range_ma": 30}, "drive.registers.current1", "25.11 mA"),
        (raw({"0x02": 0x6800}) | {"drive.range_ma": 30}, "drive.registers.0x02", "the limit is 25"),
        (raw({"current_range": 3}), "drive.registers.current_range", "drive.range_ma"),
        (raw({"0x02": 0x80}), "drive.registers.0x02", "drive.allow_unlisted"),
        (raw({"0x40": 1}), "drive.registers.0x40", "drive.allow_unlisted"),
        (raw({"0x100": 1}) | {"drive.allow_unlisted": True}, "drive.registers.0x100", "0 to 255"),
        (raw({"0x04": 1}), "drive.registers.0x04", "can only be read"),
        (raw({"slwe": 1}), "drive.registers.slwe", "did you mean slew"),
    ],
)
def test_what_the_chip_cannot_do_is_refused(changes, start, words):
    with pytest.raises(boards.BoardFileError) as caught:
        boards.check(rig.board(BOARD, changes))
    [problem] = caught.value.problems
    assert problem.startswith(start) and words in problem


def test_registers_by_name_and_address(running):
    board = running(BOARD, SMALL).light()
    chip = board.bl.chips[1]
    assert chip.dump() == {
        name: board.panel.setting(1, name) for name in description()["registers"]
    }
    chip.write("Current2", 0)
    chip.write(3, 0x7F40)
    assert (chip.read("current2"), chip.read(3), chip.read("current3")) == (0, 0x7F40, 64)
    assert [o.current_ma for o in board.panel.outputs()] == pytest.approx(
        [20] * 5 + [2, 2 + 18 * 64 / 127, 20]
    )
    board.bl[5] = 0
    board.bl.show()
    assert [volts is None for volts in chip.measure()["drain_v"]] == [False, True, False, False]
    board.check()


def test_a_raw_write_is_held_to_the_limits_and_a_refused_one_changes_nothing(running):
    limited = {"drive.range_ma": 30, "limits.max_current_ma": 25}
    board = running(BOARD, SMALL | limited).light()
    chip = board.bl.chips[0]
    before = chip.dump()
    for name, value, code in [
        ("current1", 104, "limit"),  # 3 + 27 * 104 / 127 is 25.1 mA
        (2, 0x6800, "limit"),
        ("current1", 128, "range"),
        (2, 0x0080, "range"),
        ("multiplier", 7, "range"),
        ("multiplier", 6, "managed"),
        ("current_range", 0, "managed"),
        (0, 0, "managed"),
        ("open", 0, "read_only"),
        (5, 0, "read_only"),
        (7, 0, "unknown"),
        ("curent1", 0, "unknown"),
    ]:
        with pytest.raises(board.backlight.Error) as caught:
            chip.write(name, value)
        assert caught.value.code == code, name
    assert chip.dump() == before
    chip.write("current1", 103)
    board.check()


def test_a_chain_whose_last_packet_is_short(running):
    protocol = description(changes={"packets.chips_per_dim": 4})
    board = running(BOARD, chain(7) | {"port": "spi", "drive.protocol": protocol})
    assert board.shows(ramp(board))
    board.check()


def test_the_board_file_sets_registers_at_every_start_up(running):
    words = raw({"slew": 5, "0x03": 0x4080, "0x40": 0x1234}) | {"drive.allow_unlisted": True}
    board = running(BOARD, SMALL | words).light()
    board.panel.inject("reset", 0)
    board.until(board.faults)
    board.until(lambda: board.shows(0x8000) and not board.faults())
    for chip in board.panel.chips:
        assert (chip.value("slew"), chip.unlisted) == (0.2, {0x40: 0x1234})
        assert chip.currents_ma == pytest.approx([20, 20, 2, 2 + 18 * 64 / 127])
    assert any(event.startswith("warning drive.registers") for event in board.events)
    board.bl.chips[1].write(0x41, 7)
    assert board.bl.chips[1].read(0x41) == 7 and 0x41 not in board.panel.chips[0].unlisted
    board.check()


def test_a_live_change_cannot_take_such_a_register_past_the_limit(running):
    board = running(BOARD, SMALL | raw({"current1": 127}) | {"limits.max_current_ma": 25}).light()
    with pytest.raises(board.backlight.Error, match="that would drive 30 mA"):
        board.bl.current_ma = 21
    board.bl.current_ma = 8
    assert board.panel.chips[0].currents_ma[:2] == pytest.approx([10, 8], abs=0.04)
    assert board.bl.current_ma == 10
    board.check()


@pytest.mark.parametrize("name", [BOARD, "esp32-wh5097d"])
def test_the_small_boards_run_their_bus_at_half_speed(name):
    assert boards.load(name).plan.wires.hz == description()["line"]["bit_hz"] / 2
