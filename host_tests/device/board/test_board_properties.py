"""The board check never crashes, and what it accepts runs without harm."""

import json
import random

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

from backlightctl import boards
from backlightctl.errors import ToolError
from backlightctl.sim.simulator import Simulator
from helpers import rig
from helpers.board_mutations import ABSURD, mutated

CHIPS = pytest.mark.parametrize("chip", rig.CHIPS)
SEEDS = st.integers(0, 2**32)

# These say that the chip is not as the model guesses, so that the two would rightly disagree.
GUESSES = ("drive.read_lag", "drive.fields", "drive.delay_clocks", "drive.version")


@CHIPS
@given(SEEDS)
def test_any_tables_get_a_verdict(chip, seed):
    chance = random.Random(seed)
    for _ in range(20):
        data, changed = mutated(chance, f"{chance.choice(['pico', 'esp32'])}-{chip}", ABSURD)
        note(changed)
        try:
            board = boards.check(data)
        except boards.BoardFileError as error:
            assert error.problems
            for problem in error.problems:
                assert ": " in problem and len(problem) < 700 and problem.isprintable()
        else:  # the device gets the same board from board.json
            text = json.dumps(board.data, allow_nan=False)
            assert boards.check(json.loads(text)).settings == board.settings


@CHIPS
@given(SEEDS)
def test_an_accepted_board_starts_and_harms_nothing(chip, seed):
    chance = random.Random(seed)
    board = None
    while board is None:
        data, changed = mutated(chance, f"{chance.choice(['pico', 'esp32'])}-{chip}", keep=GUESSES)
        try:
            board = boards.check(data)
        except boards.BoardFileError:
            continue
    note({key: board.settings[key] for key in changed} | {"mcu": board.settings["mcu"]})
    with Simulator(board.for_simulator()) as sim:
        running = rig.Running(sim).light(65535)
        running.check()
        # A soft handler skips frames until it has found the beat of a VSYNC that the chip makes.
        finding = board.settings["vsync.source"] == "chip" and running.bl.timing()["skipped"]
        running.frames()
        warned = "vsync.hz" in board.plan.warnings  # that it will skip frames
        assert running.bl.state == "running"
        assert running.bl.timing()["skipped"] == finding or warned


@given(SEEDS)
def test_a_damaged_file_gets_a_verdict(tmp_path_factory, seed):
    chance, path = random.Random(seed), tmp_path_factory.getbasetemp() / "damaged.toml"
    for _ in range(20):
        raw = bytearray(boards.find(chance.choice(boards.shipped())).read_bytes())
        for _ in range(chance.randint(1, 6)):
            at = chance.randrange(len(raw))
            piece = chance.choice([b"", b"\n", b"[", b'"', b"=", b".", b"\\", chance.randbytes(2)])
            raw[at : at + chance.choice([0, 1, 30])] = piece
        path.write_bytes(raw)
        try:
            assert boards.load(path).plan.zones > 0
        except ToolError as error:
            assert str(error).encode().startswith(bytes(path))
