"""Chips that differ from the example: a sibling's protocol, other habits, and no read-back wire."""

import json

import pytest

from backlightctl import boards
from helpers import rig
from helpers.wh5097d_rig import BIPHASE, EXAMPLE, SIBLING, assuming, chain, description, ramp

BOARD = "pico-wh5097d"
THREE = chain(3) | {"port": "spi", "faults.retry_ms": 50}


def sibling(changes=None):
    return THREE | {"drive.protocol": description(SIBLING, changes)}


@pytest.mark.parametrize(
    ("port", "changes"),
    [
        ("spi", {}),
        ("pio", {"line.code": "two-wire", "packets.on_dis": ["assign", "write"]}),
        ("spi", {"levels.pwm_at": 6, "levels.current_at": 0, "line.bit_order": "lsb"}),
    ],
)
def test_a_sibling_with_ten_bit_levels_that_carry_the_current(running, port, changes):
    shares = {"port": port, "drive.current_percent": [100, 100, 50, 100]}
    board = running(BOARD, sibling(changes) | shares)
    levels = ramp(board)
    assert board.bl.status()["bits"] == 10
    outputs = board.panel.outputs()
    assert [each.duty for each in outputs] == [(level >> 6) / 1023 for level in levels]
    assert [each.current_ma for each in outputs] == pytest.approx([20, 20, 10, 20] * 3, abs=0.15)
    assert all(result["ok"] for result in board.bl.selftest())
    assert board.bl.chips[0].dump()["enable"] == 1
    with pytest.raises(board.backlight.Error, match="no registers.voltage1"):
        board.bl.chips[0].measure()
    board.check()


def test_a_current_in_the_levels_never_overshoots(running):
    """The top code of the 20 mA range would be 30 mA in the next."""
    board = running(BOARD, sibling() | {"limits.max_current_ma": 21}).light()
    for current_ma in (21, 20, 12, 5):
        board.bl.current_ma = current_ma
        board.frames()
        output = board.panel.outputs()[5]
        assert current_ma - 0.43 < output.current_ma < current_ma + 0.15 and output.duty
    board.check()


@pytest.mark.parametrize("latch", [True, False])
def test_the_clearing_write_ends_a_fault_that_is_gone_and_no_other(simulate, latch):
    board = assuming(simulate, sibling(), flags_latch=latch).light()
    board.panel.inject("open", 1, 2)
    board.panel.inject("short", 2, 0)
    board.until(lambda: len(board.faults()) == 2, 100)
    board.panel.repair("open", 1, 2)
    board.frames(24)
    assert board.faults() == {("short", 8, 2, 0)} and len(board.bl.fault_log()) == 3
    board.check()


@pytest.mark.parametrize(
    "key", ["before_addressing", "before_settings", "after_settings", "write_only"]
)
def test_the_sibling_stays_dark_with_a_part_of_its_description_left_out(simulate, key):
    told = json.dumps(rig.board(BOARD, sibling({"writes." + key: None}))).encode()
    board = rig.Running(simulate(rig.board(BOARD, sibling()), files={"board.json": told}))
    board.bl.fill(0x8000)
    board.bl.show()
    board.frames()
    assert board.panel.peak_ma == 0


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"levels.current_at": 9}, "levels.current_at", "shares bits"),
        ({"levels.current_at": 11}, "packets.dim", "cannot hold levels.current_bits"),
        ({"registers.current1": [3, 0, 7]}, "registers.current1", "leave it out"),
        ({"writes.write_only": [0x10]}, "writes.write_only", "to be read"),
    ],
)
def test_a_mistake_in_these_parts_is_named(changes, key, words):
    with pytest.raises(boards.BoardFileError, match=f"drive.protocol.{key}: .*{words}"):
        boards.check(rig.board(BOARD, sibling(changes)))


LIT_AT_30_MA = {"enable": 1, "current_range": 3, "current1": 127, "level": 4095}


@pytest.mark.parametrize("path", [EXAMPLE, BIPHASE], ids=["one", "count"])
@pytest.mark.parametrize("readings", [{}, {"keeps_address": True, "dos_rests_high": True}])
def test_a_healthy_chip_is_not_refused_whatever_it_holds(simulate, path, readings):
    changes = THREE | {"drive.protocol": description(path)}
    board = assuming(simulate, changes, left_with=LIT_AT_30_MA, **readings)
    assert all(result["ok"] for result in board.bl.selftest())
    assert board.light().shows(0x8000) and board.bl.fault_log() == []
    board.check()


@pytest.mark.parametrize("path", [EXAMPLE, SIBLING], ids=["one", "count"])
def test_with_no_read_back_wire_a_chip_that_resets_comes_back(running, path):
    unwired = {"pins.miso": None, "drive.read_back": False, "drive.protocol": description(path)}
    board = running(BOARD, THREE | unwired | {"limits.max_current_ma": 12, "drive.current_ma": 12})
    assert board.light().bl.status()["supervision"] == "unsupervised"
    board.bl.current_ma = 11
    board.frames()
    before = board.panel.outputs()
    assert all(each.duty and each.current_ma == pytest.approx(11, abs=0.15) for each in before)
    board.panel.inject("reset", 1)

    def back():
        outputs = board.panel.outputs()
        assert outputs[:4] + outputs[8:] == before[:4] + before[8:]
        return outputs == before

    board.until(back, 1500)
    assert board.bl.timing()["skipped"] == 0 and board.bl.fault_log() == []
    board.check()
