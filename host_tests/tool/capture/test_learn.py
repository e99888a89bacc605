"""`learn` on boards that are spelt out, and what it says when it cannot tell."""

import random
import tomllib
from types import SimpleNamespace

import pytest

from backlightctl.sim.vcd import Recorder
from helpers import rig
from helpers.protocols import Protocol

AMLOGIC = Protocol(
    between=b"\x80\x40", checksum="mean8", start=[(b"\x01\x02", 12), (b"\x03\x04", 0)]
)


@pytest.fixture
def learn(ctl, tmp_path):
    def learn(waves, **options):
        result = ctl("learn", waves.save(tmp_path / "tv.vcd", **options), "--out", "tv.toml")
        text = (tmp_path / "tv.toml").read_text() if (tmp_path / "tv.toml").exists() else ""
        return SimpleNamespace(
            status=result.status,
            said=" ".join((result.out + result.err).split()),
            text=text,
            comments=" ".join(text.replace("#", "").split()),
            drive=tomllib.loads(text).get("drive"),
        )

    return learn


def test_the_file_starts_only_when_the_user_says_so(learn, ctl, tmp_path):
    learnt = learn(AMLOGIC.capture(AMLOGIC.film()))
    assert learnt.status == 0 and "reproduces 100 % of the capture" in learnt.said
    assert learnt.drive["frame"] == ["55 AA 00 14 levels*12 80 40 checksum"]
    assert learnt.drive["start"][:3] == ["01 02", "wait 12 ms", "03 04"]
    for words in (
        "Certain: a level is 12 bits",
        "Certain: the checksum is mean8",
        "Guess: the rows",
    ):
        assert words in learnt.comments
    assert "\n# unchecked = true\n" in learnt.text
    assert "limits.unchecked: missing" in ctl("check", "tv.toml").err
    (tmp_path / "tv.toml").write_text(learnt.text.replace("# unchecked", "unchecked"))
    assert ctl("check", "tv.toml").status == 0


def test_a_shipped_board_is_learnt_from_its_own_simulated_run(ctl, simulate, tmp_path):
    changes = {"count": 2, "pins.cs": [8, 9], "drive.start": ["41 00 06"], "zones.rows": 4}
    sim = simulate(rig.board("pico-described-iw7027", changes | {"drive.dark": ["41 00 00"]}))
    with Recorder(sim.bench, tmp_path / "run.vcd"):
        board = rig.Running(sim)
        for codes in Protocol(channels=32).film(14):
            for zone, code in enumerate(codes):
                board.bl[zone] = code << 4
            board.bl.show()
            board.frames(1)
        board.frames(2)
        board.bl.close()
        board.frames(3)
    assert ctl("learn", "run.vcd", "--out", "out/tv.toml").status == 0
    learnt = tomllib.loads((tmp_path / "out/tv.toml").read_text())
    assert (learnt["count"], learnt["drive"]["frame"]) == (2, ["01 20 40 levels*16"])
    assert "41 00 06" in learnt["drive"]["start"] and learnt["drive"]["dark"][-1] == "41 00 00"


@pytest.mark.parametrize("joined", [False, True])
def test_an_address_before_each_level(learn, joined):
    protocol = Protocol(channels=4)
    frames = [
        [bytes([0x40 + zone]) + code.to_bytes(2) for zone, code in enumerate(codes)]
        for codes in protocol.film()
    ]
    learnt = learn(protocol.capture([[b"".join(each)] for each in frames] if joined else frames))
    assert " ".join(learnt.drive["frame"]) == "40 levels*1 41 levels*1 42 levels*1 43 levels*1"
    assert (learnt.drive["bits"], len(learnt.drive["frame"])) == (12, 1 if joined else 4)


def test_only_a_clock_and_data_from_among_the_frames(learn):
    waves = AMLOGIC.capture(AMLOGIC.film(24) + AMLOGIC.film())
    learnt = learn(waves, from_ns=7 * 1e9 / 120 + 260_000, names={"sck": "D0", "mosi": "D1"})
    assert learnt.drive["frame"] == ["55 AA 00 14 levels*12 80 40 checksum"]
    assert "start" not in learnt.drive and 'source = "generated"\nhz = 120' in learnt.text
    assert "capture from before the television is switched on" in learnt.comments


def test_a_capture_that_starts_at_its_only_write_and_has_two_frames_a_vsync(learn):
    protocol = Protocol(start=[(b"\x01\x02", 0)], hz=240)
    waves = protocol.capture(protocol.film())
    waves.changes["vsync"] = [each for n, each in enumerate(waves.changes["vsync"]) if n % 4 < 2]
    learnt = learn(waves, from_ns=2.29e9 / 240)
    assert (learnt.drive["start"][0], learnt.drive["delay_us"]) == ("01 02", 200)
    assert learnt.drive["frame"] == ["55 AA 00 14 levels*12"]
    assert "frames come at 240.00 Hz" in learnt.comments


def test_polls_and_a_damaged_frame_count_against_it(learn):
    frames = [[AMLOGIC.frame(codes)] for codes in AMLOGIC.film(40)]
    frames[20] = [b"\x54" + frames[20][0][1:]]
    for frame in frames[5::10]:
        frame.append(b"\x99\x00")
    learnt = learn(AMLOGIC.capture(frames))
    assert learnt.drive["frame"] == ["55 AA 00 14 levels*12 80 40 checksum"]
    assert "reproduces 89.1 %" in learnt.said  # 41 of 46
    assert "does without 5 other transfers" in learnt.comments


def test_what_the_picture_does_not_settle_is_a_guess(learn):
    chance, protocol = random.Random(0), Protocol()
    noise = [[chance.getrandbits(12) for _ in range(12)] for _ in range(20)]
    comments = learn(protocol.capture(noise)).comments
    assert "Guess: a level is" in comments and "capture a slow fade" in comments
    half = [codes[:6] + [0] * 6 for codes in protocol.film()]
    assert "may be zones that stayed dark" in learn(protocol.capture(half)).comments
    learnt = learn(AMLOGIC.capture(half))  # whose mean gives them away
    assert "levels*12 " in learnt.drive["frame"][0]


def test_a_few_values_do_not_settle_the_bit_order(learn):
    protocol = Protocol(bits=8, hz=40)
    waves = protocol.capture([[0x80] * 12, [0, 0, 255] * 4] * 3)
    learnt = learn(waves, names={"sck": "sck", "mosi": "mosi"})
    assert "Guess: bytes go msb-first" in learnt.comments and "also takes 48 Hz" in learnt.comments
    assert learnt.status == 0


@pytest.mark.parametrize("cause", ["checksum", "counter"])
def test_a_byte_that_follows_no_known_rule(learn, cause):
    protocol = Protocol(checksum="secret" if cause == "checksum" else None)
    frames = [[protocol.frame(codes)] for codes in protocol.film(30)]
    if cause == "counter":
        frames = [[bytes([0x77, number]) + frame] for number, (frame,) in enumerate(frames)]
    learnt = learn(protocol.capture(frames))
    assert learnt.status == 1 and "could not learn" in learnt.said
    assert f"Not understood: byte {22 if cause == 'checksum' else 1} of" in learnt.comments
    assert "levels*12" in learnt.drive["frame"][0]


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([[0x800] * 12] * 8, "every frame is the same"),
        ([[bytes(n + 1)] for n in range(8)], "no transfers repeat"),
        ([[1] * 12, [2] * 12], "no transfers repeat"),
    ],
)
def test_a_capture_that_teaches_nothing_writes_no_file(learn, frames, words):
    learnt = learn(Protocol().capture(frames))
    assert (learnt.status, learnt.text) == (1, "") and words in learnt.said


def test_the_capture_is_not_overwritten(ctl, tmp_path):
    path = AMLOGIC.capture(AMLOGIC.film(6)).save(tmp_path / "tv.vcd")
    assert "is an input" in ctl("learn", path, "--out", "tv.vcd").err
