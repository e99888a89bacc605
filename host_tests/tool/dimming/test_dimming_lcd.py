"""Pixel compensation, and the scores with and without it."""

import functools
import math

import numpy as np
import pytest

from backlightctl.cli.grammar.pictures import FOLLOW_STRENGTH_PERCENT
from backlightctl.dimming import compare, lcd_picture, load_picture, measure, write_lcd, zone_levels
from backlightctl.dimming.colour import Colour
from backlightctl.dimming.frame import Frame
from backlightctl.dimming.lcd import frame_lcd
from backlightctl.dimming.light import from_srgb, srgb_signal
from backlightctl.dimming.model import backlight
from backlightctl.dimming.profile import ASSUMED


def pixel(colour, level):
    return lcd_picture(np.array([[colour]], float), np.array([[level]], np.uint16))[0, 0].tolist()


def test_a_pixel_opens_as_far_as_the_light_behind_it_calls_for():
    assert pixel((0.2, 0.1, 0), 13107) == [255, 188, 0]


def test_a_pixel_that_clips_keeps_its_hue():
    assert pixel((0.8, 0.4, 0), 13107) == pixel((0.8, 0.4, 0), 0) == [255, 188, 0]
    assert pixel((0, 0, 0), 0) == [0, 0, 0]


def test_a_full_backlight_changes_no_code():
    codes = np.arange(768).reshape(16, 16, 3).astype(np.uint8)
    assert np.array_equal(lcd_picture(from_srgb(codes), np.full((3, 5), 65535, np.uint16)), codes)


@pytest.mark.parametrize("colour", [Colour(), Colour(gamma=1.8), Colour(16, 9)])
def test_video_is_seen_within_a_code_of_a_still(colour):
    rng = np.random.default_rng(1)
    frame = Frame.of(rng.integers(0, 256, (400, 400, 3), np.uint8), colour)
    levels = (65535 * rng.random((4, 4)) ** 3).astype(np.uint16)
    behind = backlight(levels / 65535, 400, 400)[..., None]
    video, still = (
        255 * srgb_signal(from_srgb(lcd) * behind)
        for lcd in (frame_lcd(frame, levels, ASSUMED), lcd_picture(frame.light(), levels))
    )
    assert np.abs(video - still).max() < 1.5


def test_both_scores_of_an_even_picture():
    figures = measure(np.full((2, 2), 0.21586), np.array([[14147]], np.uint16))
    assert figures.compensated_db > 90
    assert figures.uncompensated_db == pytest.approx(20 * math.log10(255 / (128 - 60.95)), abs=0.01)


@functools.cache
def on_photograph(name):
    """The figures of `spread`, of `max`, and of `follow`."""
    picture = load_picture(compare.photograph_path(name))
    settings = ({}, {"algorithm": "max"}, {"strength_percent": FOLLOW_STRENGTH_PERCENT})
    return [measure(picture, zone_levels(picture, 16, 16, **each)) for each in settings]


@pytest.mark.parametrize("name", compare.PHOTOGRAPHS)
def test_the_default_beats_zone_maximum_on_photographs(name):
    spread, maximum, _ = on_photograph(name)
    assert spread.power_saved >= maximum.power_saved
    assert spread.clipping < maximum.clipping


def test_photographs_keep_48_db_compensated_and_30_under_follow():
    spread, _, following = zip(*map(on_photograph, compare.PHOTOGRAPHS), strict=True)
    assert np.mean([each.compensated_db for each in spread]) >= 48
    assert 30 <= np.mean([each.uncompensated_db for each in following]) < 31.5  # 60 costs 1.7 dB


def test_the_score_is_that_of_the_written_picture(tmp_path):
    picture = load_picture(compare.photograph_path("astronaut.png"))[::4, ::4]
    levels = zone_levels(picture, 16, 16)
    write_lcd(tmp_path / "lcd.png", picture, levels)
    opening = np.maximum(load_picture(tmp_path / "lcd.png"), 1 / 1000)
    seen = opening * backlight(levels / 65535, 128, 128)[..., None]
    psnr_db = -10 * math.log10(np.mean((srgb_signal(seen) - srgb_signal(picture)) ** 2))
    assert measure(picture, levels).compensated_db == pytest.approx(psnr_db, abs=0.01)
