"""The supply loop alone, against a drain that is a straight line in the code."""

import random

import pytest

from backlightctl import device_code

COUNT_MV = 2000 / 128
KEYS = {
    "supply.polarity": "positive",
    "supply.min_code": 352,
    "supply.max_code": 672,
    "supply.start_code": None,
    "supply.max_step": 16,
    "supply.mv_per_code": 4,
}


def run(drain_mv, real_mv=4, readings=300, target_mv=lambda n: 572, **keys):
    """`drain_mv(n)` is the nth reading's drain at code 512. Return the loop and its codes."""
    cfg = KEYS | {"supply." + key: value for key, value in keys.items()}
    loop = device_code.load("backlight.chips.supply").Supply(cfg, COUNT_MV, 127)
    codes = []
    for n in range(readings):
        reading = min(127, round((drain_mv(n) + (loop.code - 512) * real_mv) / COUNT_MV))
        loop.step(reading if reading >= 3 else None, target_mv(n))
        codes.append(loop.code)
    return loop, codes


@pytest.mark.parametrize(("told_mv", "real_mv"), [(8, 4), (8, 12), (60, 60), (0.5, 0.5)])
def test_a_coarse_or_misjudged_trim_comes_to_rest(told_mv, real_mv):
    loop, codes = run(lambda n: 620, real_mv, 30, mv_per_code=told_mv)
    assert len(set(codes[9:])) == 1 and not loop.failed
    assert -2 * COUNT_MV <= 620 + (loop.code - 512) * real_mv - 572 <= max(real_mv, 2 * COUNT_MV)


@pytest.mark.parametrize("noise_mv", [0, 30])
@pytest.mark.parametrize("drain_mv", [350, 520, 640, 1500])
@pytest.mark.parametrize("keys", [{}, {"max_step": 1}, {"mv_per_code": 8}, {"mv_per_code": 1}])
def test_a_wrong_polarity_is_found_before_the_range_ends(drain_mv, noise_mv, keys):
    noise = random.Random(drain_mv)
    if keys.get("mv_per_code") == 1:  # which makes 150 mV look like most of the range
        drain_mv = max(drain_mv, 1000)
    loop, codes = run(lambda n: drain_mv + noise.uniform(-noise_mv, noise_mv), -4, **keys)
    assert loop.failed and codes[-20:] == [512] * 20
    assert "mv_per_code" in keys or max(abs(code - 512) for code in codes) <= 80


@pytest.mark.parametrize(
    ("drain_mv", "keys"), [(900, {"min_code": 490, "start_code": 512}), (1960, {}), (3000, {})]
)
def test_or_where_the_range_or_the_adc_ends_first(drain_mv, keys):
    loop, codes = run(lambda n: drain_mv, -4, 40, **keys)
    assert loop.failed and codes[-1] == 512 and loop.status()["state"] == "stopped"
    loop.reset()
    assert loop.step(60, 572) and not loop.failed


def disturbances():
    chance = random.Random(1)
    yield "noise", lambda n: 700 + chance.uniform(-60, 60)
    yield "video", lambda n: 700 + chance.uniform(0, 450)
    yield "two pictures at random", lambda n: 700 + chance.choice((0, 450))
    for period in range(1, 7):
        yield f"blinking {period}", lambda n, period=period: 700 + n // period % 2 * 450
        yield f"chase {period}", lambda n, period=period: 400 + n % (period + 2) * 110
    yield "warming faster than the loop", lambda n: 700 + min(n, 12) * 100
    yield "a load past the range", lambda n: 900 - min(n, 110) * 12
    yield "one string with shorted LEDs", lambda n: 700 if n < 20 else 4000


@pytest.mark.parametrize("max_step", [1, 16, 128])
def test_no_false_alarm(max_step):
    for name, drain_mv in disturbances():
        loop, _ = run(drain_mv, readings=2000, max_step=max_step)
        assert not loop.failed, name
    loop, _ = run(lambda n: 900, target_mv=lambda n: 300 + n % 9 * 150, max_step=max_step)
    assert not loop.failed


def test_it_rests_at_the_end_of_its_range_while_the_load_grows():
    loop, codes = run(lambda n: 400 - max(0, n - 5) * 10, 4, 30, max_code=530, start_code=512)
    assert set(codes[1:]) == {530} and loop.status()["state"] == "at_limit"
