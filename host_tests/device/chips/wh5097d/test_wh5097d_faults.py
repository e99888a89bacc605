"""What is particular to the faults of a WH5097D chain."""

import json

import pytest

from helpers import rig
from helpers.wh5097d_rig import BIPHASE, chain, description, ramp

BOARD = "pico-wh5097d"
FOUR = chain(4) | {"port": "spi", "faults.retry_ms": 50}


def test_the_longest_chain_reports_an_open_string_within_100_ms(running):
    board = running("pico-wh5097d-x256")
    assert board.shows(ramp(board))
    board.panel.inject("open", 255, 3)
    board.until(lambda: board.faults() == {("open", 1023, 255, 3)}, 100)
    board.panel.inject("open", 0, 0)  # just after a poll, which is the worst time
    board.until(lambda: ("open", 0, 0, 0) in board.faults(), 100)
    assert board.bl.timing()["skipped"] == 0
    board.check()


def test_a_flood_of_faults_names_the_later_chips_with_no_channel(running):
    board = running(BOARD, chain(36) | {"port": "spi"}).light()
    for string in range(4 * 36):  # the LED cable falls out
        board.panel.inject("open", string // 4, string % 4)
    board.frames(30)
    assert len({chip for _, _, chip, _ in board.faults()}) == 36
    assert len(board.faults()) == 4 * 32 + 4


def test_a_poll_that_takes_several_frames(running):
    slow = {"drive.protocol": description(BIPHASE), "port": "spi"}
    board = running(BOARD, chain(16) | slow).light()
    assert board.bl.status()["frames_per_poll"] > 1
    board.panel.inject("short", 15, 1)
    board.panel.inject("open", 0, 2)
    board.until(lambda: board.faults() == {("short", 61, 15, 1), ("open", 2, 0, 2)}, 100)
    assert board.bl.timing()["skipped"] == 0
    board.check()


def test_a_string_that_goes_dark_keeps_its_fault_until_it_is_seen_to_work(running):
    board = running(BOARD, FOUR).light()
    board.panel.inject("open", 2, 1)
    board.until(board.faults)
    for level in (0, 0x8000, 0):
        board.light(level).frames(8)
    board.panel.repair("open", 2, 1)
    board.frames(10)
    assert [entry["present"] for entry in board.bl.fault_log()] == [True]
    board.light().until(lambda: not board.faults(), 100)


@pytest.mark.parametrize("protocol", [description(), description(BIPHASE)], ids=["one", "count"])
def test_the_chips_beyond_a_dead_one_go_on(running, protocol):
    board = running(BOARD, FOUR | {"drive.protocol": protocol}).light()
    board.panel.inject("dead", 1)
    board.until(lambda: board.faults() == {("chip_missing", None, 1, None)})
    board.light(0x4000)
    assert board.shows([0] * 8 + [0x4000] * 8)
    assert board.panel.setting(0, "enable") == 0  # it cannot be heard, so it stays off
    board.panel.inject("open", 3, 0)
    board.until(lambda: "open" in board.kinds(), 100)

    board.panel.repair("open", 3, 0)
    board.panel.repair("dead", 1)
    board.until(lambda: board.shows(0x4000) and not board.faults())
    board.check()


def test_a_chip_that_resets_is_named_and_gets_its_address_back(running):
    board = running(BOARD, FOUR).light()
    board.panel.inject("reset", 2)
    board.until(lambda: board.faults() == {("chip_reset", None, 2, None)}, 100)
    board.until(lambda: board.shows(0x8000) and not board.faults())
    board.check()


def test_one_damaged_reply_is_neither_a_fault_nor_a_reset(running):
    board = running(BOARD, FOUR).light()
    dos, rises = board.sim.bench.nets["miso"], []
    clocks = []

    def damage(level):
        """Turn the first reply's open flags, its bits 36 to 39, to ones."""
        if rises and not level:
            clocks.append(level)
            dos.stick(1 if 36 < len(clocks) <= 40 else None)

    dos.watch(rises.append)
    board.sim.bench.nets["sck"].watch(damage)
    board.frames(20)
    assert len(clocks) > 40
    assert board.bl.fault_log() == [] and board.shows(0x8000)


@pytest.mark.parametrize(
    ("soldered", "words"), [(3, "the chain has 3 chips"), (5, "more than 4 chips")]
)
@pytest.mark.parametrize("protocol", [description(), description(BIPHASE)], ids=["one", "count"])
def test_a_chain_of_the_wrong_length_stays_dark(simulate, protocol, soldered, words):
    told = rig.board(BOARD, FOUR | {"drive.protocol": protocol})
    sim = simulate(told | {"count": soldered}, files={"board.json": json.dumps(told).encode()})
    board = rig.Running(sim)
    [wrong] = [result for result in board.bl.selftest() if not result["ok"]]
    assert wrong["check"] == "chain_length" and words in wrong["message"]
    assert board.panel.peak_ma == 0


def test_a_wrong_description_lights_nothing_and_is_suspected(simulate):
    real = rig.board(BOARD, FOUR)
    told = rig.board(BOARD, FOUR | {"drive.protocol": description(changes={"checksum.init": 0})})
    board = rig.Running(simulate(real, files={"board.json": json.dumps(told).encode()}))
    [fault] = board.bl.faults()
    assert fault["kind"] == "miso_low" and "protocol description" in fault["message"]
    assert board.panel.peak_ma == 0


def test_a_field_in_the_wrong_place_fails_the_read_back(simulate):
    real = rig.board(BOARD, FOUR)
    moved = description(changes={"registers.current2": [2, 9, 7]})
    told = rig.board(BOARD, FOUR | {"drive.protocol": moved})
    board = rig.Running(simulate(real, files={"board.json": json.dumps(told).encode()}))
    [fault] = board.bl.faults()
    assert fault["kind"] == "read_back" and "current2" in fault["message"]
    assert board.panel.setting(0, "enable") == 0
