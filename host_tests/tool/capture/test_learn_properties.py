"""`learn` on seeded random protocols."""

import random
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, strategies

from backlightctl import boards
from backlightctl.capture.learn import layout
from backlightctl.cli import main
from helpers.protocols import Protocol

SEEDS = strategies.integers(0, 1 << 32)


@given(SEEDS)
def test_a_random_protocol_is_recovered(seed):
    chance = random.Random(seed)
    protocol = Protocol.draw(chance)
    with TemporaryDirectory() as folder:
        path = Path(folder, "tv." + chance.choice(["vcd", "csv"]))
        protocol.capture(protocol.film(16)).save(path, 24e6)
        assert main(["learn", str(path), "--out", f"{folder}/tv.toml"]) == 0
        text = Path(folder, "tv.toml").read_text()
    cfg = boards.check(tomllib.loads(text.replace("# unchecked =", "unchecked ="))).settings

    checksum = "checksum" * bool(protocol.checksum)
    parts = (protocol.header, f"levels*{protocol.channels}", protocol.between, checksum)
    words = [each if type(each) is str else each.hex(" ") for each in (*parts, protocol.trailer)]
    assert [each.lower() for each in cfg["drive.frame"]] == [" ".join(filter(None, words))]
    assert [each for each in cfg["drive.start"] if "wait" not in each] == [
        data.hex(" ").upper() for data, _ in protocol.start
    ]
    expected = {
        "drive.bits": protocol.bits,
        "drive.packing": protocol.packing,
        "drive.byte_order": "low-first" if protocol.low_first else "high-first",
        "drive.bit_order": "lsb-first" if protocol.lsb_first else "msb-first",
        "drive.checksum": protocol.checksum,
        "drive.spi_mode": protocol.mode,
        "drive.bus_hz": pytest.approx(protocol.bus_hz, rel=0.01),
        "drive.delay_us": protocol.delay_us,
        "vsync.hz": protocol.hz,
    }
    assert {key: cfg[key] for key in expected} == expected


@given(SEEDS)
def test_where_noise_hides_the_format_the_truth_is_among_the_guesses(seed):
    chance = random.Random(seed)
    protocol = Protocol.draw(chance)
    pictures = [
        [chance.getrandbits(protocol.bits) for _ in range(protocol.channels)] for _ in range(30)
    ]
    rows = np.array([[list(protocol.frame(codes))] for codes in pictures], np.uint8)
    found = layout.find(rows, [rows.shape[2]])
    assert (found.reading.checksum and found.reading.checksum.kind) == protocol.checksum
    assert (protocol.bits, protocol.low_first, protocol.channels) in [
        (each.format.bits, each.format.low_first, each.channels) for each in found.rivals
    ]
