"""The zone pipeline against a reference in floating point and strings of bits."""

import random
from types import SimpleNamespace

import pytest

from helpers import rig

ONE = 32768
PLAIN = {"zones.gamma": 1, "zones.trim_percent": (), "zones.power_limit_percent": 100}
FORMATS = [(8, 8), (10, 10), (12, 12), (12, 16), (10, 12), (13, 13), (16, 16)]  # bits, width


@pytest.fixture
def module(simulate):
    return simulate(rig.board("pico-iw7023")).load("backlight.frame.pipeline")


def driver(zone_of, runs, bits=16, width=16, channels=None, dead=()):
    order = list(range(len(zone_of))) if channels is None else channels
    return SimpleNamespace(
        zone_of=zone_of, CHANNELS=4, dead=dead, bits=bits, width=width, layout=lambda: (order, runs)
    )


def shaded(module, levels, chips, **settings):
    pipeline = module.Pipeline(len(levels))
    pipeline.tune(PLAIN | {f"zones.{key}": value for key, value in settings.items()})
    pipeline.route(chips)
    for zone, level in enumerate(levels):
        pipeline.levels[zone] = level
    pipeline.shade = lambda: module.shade(pipeline.tables)
    pipeline.pack = lambda frame, scale: module.pack(scale, pipeline.tables, frame)
    pipeline.shade()
    return pipeline


def words(pipeline, count, scale=ONE):
    frame = bytearray(2 * count)
    pipeline.pack(frame, scale)
    return [int.from_bytes(frame[at : at + 2]) for at in range(0, len(frame), 2)]


def codes(module, levels, scale=ONE, **settings):
    """The 16-bit codes of a panel whose zone n is channel n."""
    chips = driver(range(len(levels)), [0, len(levels)])
    return words(shaded(module, levels, chips, **settings), len(levels), scale)


def bit_string(data):
    return "".join(f"{byte:08b}" for byte in data)


@pytest.mark.parametrize(("bits", "width"), FORMATS)
def test_codes_are_the_top_bits_at_every_offset_and_nothing_else_is_touched(module, bits, width):
    rng = random.Random(width)
    runs, at = [], 0
    for offset in range(8):
        for count in (0, 1, 2, 3, 4, 5, 8, 11):
            at += (offset - at) % 8 + 8 * rng.randrange(2)  # some runs share a byte
            runs += [at, count]
            at += count * width
    levels = [rng.choice((0, 65535, rng.randrange(65536))) for _ in range(sum(runs[1::2]))]
    pipeline = shaded(module, levels, driver(range(len(levels)), runs, bits, width))

    for frame in (bytearray(rng.randbytes(-(-at // 8))), bytearray(b"\xff" * -(-at // 8))):
        expected, source = list(bit_string(frame)), iter(levels)
        for start, count in zip(runs[::2], runs[1::2], strict=True):
            text = "".join(f"{next(source) >> 16 - bits:0{width}b}" for _ in range(count))
            expected[start : start + len(text)] = text
        pipeline.pack(frame, ONE)
        assert bit_string(frame) == "".join(expected)


def test_the_map_doubled_unused_and_dead_channels(module):
    unused = 5
    zone_of = [4, 4, unused, 0, 1, 1, 1, 1, 3, unused, 2, 2]
    chips = driver(zone_of, [0, 12], channels=list(range(11, -1, -1)), dead={1})
    found = words(shaded(module, [10, 11, 12, 13, 14], chips), 12)
    assert found[::-1] == [14, 14, 0, 10, 0, 0, 0, 0, 13, 0, 12, 12]


@pytest.mark.parametrize(("gamma", "error"), [(1, 0), (1.8, 2), (2.2, 2), (5, 4)])
def test_gamma_follows_the_power_law(module, gamma, error):
    levels = [*range(0, 65536, 67), 65535]
    for level, code in zip(levels, codes(module, levels, gamma=gamma), strict=True):
        assert abs(code - 65536 * (level / 65536) ** gamma) <= error


@pytest.mark.parametrize("gamma", [0.2, 0.45, 2.2, 5])
def test_gamma_keeps_black_white_and_the_order_of_levels(module, gamma):
    found = codes(module, [*range(300), *range(300, 65536, 131), 65535], gamma=gamma)
    assert found == sorted(found)
    assert (found[0], found[-1] >> 4) == (0, 4095)


def test_gamma_then_trim_then_brightness(module):
    rng = random.Random(1)
    levels = [rng.randrange(65536) for _ in range(200)]
    trim = [0, 100] + [rng.uniform(0, 100) for _ in range(198)]
    found = codes(module, levels, ONE * 3 // 4, gamma=2.2, trim_percent=trim)
    for level, percent, code in zip(levels, trim, found, strict=True):
        assert code == pytest.approx(65536 * (level / 65536) ** 2.2 * percent / 100 * 0.75, abs=5)


@pytest.mark.parametrize("zones", [1, 33, 1024])
@pytest.mark.parametrize("percent", [1, 37.5, 99])
def test_the_power_limit_is_met_closely_and_never_passed(module, zones, percent):
    levels = [65535 - zone % 7 for zone in range(zones)]
    share = sum(codes(module, levels, power_limit_percent=percent)) / (65536 * zones)
    assert percent / 100 - 1e-4 < share <= percent / 100


def test_the_power_limit_dims_every_zone_alike(module):
    found = codes(module, [60000, 30000, 0, 41072], power_limit_percent=25)
    assert found == [30000, 15000, 0, 20536]


def test_a_frame_within_the_limit_is_left_alone(module):
    assert codes(module, [65535, 1, 0, 0], power_limit_percent=25) == [65535, 1, 0, 0]
    assert codes(module, [65535] * 4, ONE // 8, power_limit_percent=25) == [8191] * 4


@pytest.mark.parametrize(("scale", "share"), [(ONE, 0.3), (ONE // 4, 0.125), (0, 0)])
def test_power_is_what_the_packed_frame_draws(module, scale, share):
    pipeline = shaded(module, [65535, 0], driver(range(2), [0, 2]), power_limit_percent=30)
    assert pipeline.power(scale) == pytest.approx(share, abs=1e-4)
    assert sum(words(pipeline, 2, scale)) / (2 * 65535) == pytest.approx(share, abs=1e-4)


def test_levels_count_only_once_shaded(module):
    pipeline = shaded(module, [100, 200], driver(range(2), [0, 2]))
    module.fill(pipeline.levels, 2, 65535)
    assert words(pipeline, 2) == [100, 200]
    pipeline.shade()
    assert words(pipeline, 2) == [65535, 65535]
