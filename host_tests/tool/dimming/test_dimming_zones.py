"""Zone levels, the light-spread model, the flicker filter and the preview."""

import math

import numpy as np
import pytest
from PIL import Image

from backlightctl.dimming import (
    ALGORITHMS,
    FlickerFilter,
    measure,
    night_skyline,
    write_preview,
    zone_levels,
)
from backlightctl.dimming.frame import Frame
from backlightctl.dimming.light import from_srgb
from backlightctl.dimming.model import backlight
from backlightctl.dimming.zones import Dimmer
from backlightctl.errors import ToolError

GRIDS = [(1, 1), (1, 7), (5, 1), (4, 8), (32, 32), (1, 200)]


def even(level, rows=2, cols=2):
    return np.full((rows, cols), level, np.uint16)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("grid", GRIDS)
def test_even_pictures_give_even_levels_at_any_size(algorithm, grid):
    for shape, light, level in (((1, 1), 1.0, 65535), ((37, 53), 0.2, 13107), ((3, 2), 0.0, 0)):
        levels = zone_levels(np.full((*shape, 3), light), *grid, algorithm)
        assert levels.dtype == np.uint16
        assert np.array_equal(levels, even(level, *grid))


def test_max_and_mean_follow_the_brightest_component():
    picture = np.zeros((4, 4, 3))
    picture[0, 3] = (0, 0, 0.8)
    assert zone_levels(picture, 2, 2, "max").tolist() == [[0, 52428], [0, 0]]
    assert zone_levels(picture, 2, 2, "mean").tolist() == [[0, 13107], [0, 0]]


def test_a_pixel_across_a_border_is_shared():
    picture = np.array([[0, 0.6, 0]])
    assert zone_levels(picture, 1, 2, "max").tolist() == [[39321, 39321]]
    assert zone_levels(picture, 1, 2, "mean").tolist() == [[13107, 13107]]


@pytest.mark.parametrize("algorithm", ["max", "mean"])
def test_a_picture_smaller_than_the_grid_is_stretched(algorithm):
    levels = zone_levels(np.array([[1.0, 0.0]]), 2, 4, algorithm)
    assert levels.tolist() == [[65535, 65535, 0, 0]] * 2


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_video_shortcut_changes_no_level(algorithm):
    codes = (255 * np.random.default_rng(1).random((131, 217)) ** 40).astype(np.uint8)
    expected = zone_levels(from_srgb(codes), 5, 7, algorithm)
    assert np.array_equal(Dimmer(5, 7, algorithm).frame_levels(Frame((codes,) * 3)), expected)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((np.zeros((2, 2)), 0, 4), "0x4"),
        ((np.zeros((2, 2)), 33, 32), "1024"),
        ((np.zeros((2, 2)), 1, 1, "median"), "spread, max, mean"),
        ((np.zeros((2, 2), np.uint8), 1, 1), "linear light"),
        ((np.full((2, 2), np.nan), 1, 1), "linear light"),
        ((np.zeros((2, 2, 4)), 1, 1), "height x width"),
    ],
)
def test_bad_arguments(args, message):
    with pytest.raises(ToolError, match=message):
        zone_levels(*args)


@pytest.mark.parametrize(("strength", "dark"), [(0, 65535), (40, 39321), (100, 0)])
def test_strength_is_how_far_a_zone_may_fall(strength, dark):
    levels = zone_levels(np.array([[0.0, 1.0]]), 1, 2, "max", strength_percent=strength)
    assert levels.tolist() == [[dark, 65535]]


@pytest.mark.parametrize("strength", [-1, 101, math.nan])
def test_a_strength_out_of_range_is_refused(strength):
    with pytest.raises(ToolError, match="from 0 to 100"):
        zone_levels(np.ones((1, 1)), 1, 1, strength_percent=strength)


def test_spread_makes_up_for_the_light_that_a_lone_highlight_loses():
    picture = np.zeros((256, 256))
    picture[104, 104] = 0.25
    assert measure(picture, zone_levels(picture, 16, 16, "max")).clipping > 0.5
    figures = measure(picture, zone_levels(picture, 16, 16))
    assert figures.clipping < 0.05
    assert figures.power_saved > 0.95


def test_spread_keeps_to_its_power_budget():
    rng = np.random.default_rng(2)
    for _ in range(20):
        picture = rng.random(rng.integers(1, 60, 2)) ** rng.integers(1, 200)
        grid = rng.integers(1, 17, 2).tolist()
        allowed = max(zone_levels(picture, *grid, "max").mean(), 0.05 * 65535)
        assert zone_levels(picture, *grid).mean() <= allowed + 1


def test_one_zone_spreads_as_the_model_states():
    drive = np.zeros((9, 9))
    drive[4, 4] = 1
    light = backlight(drive, 9, 9)
    # The normal distribution holds 68.27 % within one deviation, and 15.73 % from one to three.
    assert light[4, 4] == pytest.approx(0.6827**2, abs=1e-4)
    assert light[4, 5] == pytest.approx(0.6827 * 0.1573, abs=1e-4)


def test_the_walls_lose_no_light():
    drive = np.random.default_rng(3).random((2, 3))
    assert backlight(drive, 40, 60).mean() == pytest.approx(drive.mean())


def test_figures_for_an_even_backlight():
    figures = measure(np.array([[0.0, 0.8]]), even(13107))
    assert figures.clipping == pytest.approx(0.6 / 0.8)
    assert figures.leakage == pytest.approx(0.2)
    assert figures.power_saved == pytest.approx(0.8)


def test_figures_for_black():
    figures = measure(np.zeros((1, 1)), even(0))
    assert (figures.clipping, figures.leakage, figures.power_saved) == (0, 0, 1)


DARK, BRIGHT = np.full((18, 32), 20, np.uint8), np.full((18, 32), 200, np.uint8)


@pytest.mark.parametrize("rate_hz", [4, 60])
def test_levels_fall_by_time_whatever_the_frame_rate(rate_hz):
    flicker = FlickerFilter()
    assert flicker.update(even(60000), DARK, 0)[0, 0] == 60000
    for frame in range(1, rate_hz // 4 + 1):
        levels = flicker.update(even(0), DARK, frame / rate_hz)
    assert levels[0, 0] == round(60000 / math.e)


def test_a_small_blinking_light_is_smoothed_but_rises_at_once():
    flicker, lit = FlickerFilter(), DARK.copy()
    lit[4:6, 4:6] = 255
    seen = [
        int(flicker.update(even(60000 * (n % 2)), lit if n % 2 else DARK, n / 30)[0, 0])
        for n in range(12)
    ]
    assert seen[1] > 0.8 * 60000
    assert max(seen[6:]) - min(seen[6:]) < 0.15 * 60000


def test_a_scene_cut_resets_the_filter():
    flicker = FlickerFilter()
    flicker.update(even(60000), BRIGHT, 0)
    assert np.array_equal(flicker.update(even(500), DARK, 1 / 30), even(500))


def test_the_preview_shows_source_backlight_and_result(tmp_path):
    path = tmp_path / "preview.png"
    picture = np.full((9, 16, 3), (1.0, 0.0, 0.0))
    figures = write_preview(path, picture, even(32768))
    assert figures == measure(picture, even(32768))
    with Image.open(path) as sheet:
        panes = [sheet.getpixel((sheet.width * n // 6, 150)) for n in (1, 3, 5)]
        lower = [sheet.getpixel((sheet.width * n // 6, 500)) for n in (3, 5)]
    assert lower == [(255, 0, 0), (188, 2, 2)]
    assert panes == [(255, 0, 0), (188, 188, 188), (188, 2, 2)]  # 2: a thousandth leaks


def test_the_preview_shows_both_cases(tmp_path):
    write_preview(tmp_path / "a.png", np.full((9, 16), 0.21586), even(14146))
    with Image.open(tmp_path / "a.png") as sheet:
        seen = [sheet.getpixel((sheet.width * 5 // 6, y))[0] for y in (150, 500)]
    assert seen == [128, 61]  # 0.216 of the light, and 0.216 of that


@pytest.mark.parametrize("shape", [(1, 1), (1, 3000), (3000, 1, 3)])
def test_preview_of_odd_shapes(tmp_path, shape):
    write_preview(tmp_path / "odd.png", np.ones(shape), even(65535, 4, 8))
    with Image.open(tmp_path / "odd.png") as sheet:
        assert sheet.height < sheet.width < 2000


@pytest.mark.parametrize("name", ["missing/preview.png", "photo.jpg"])
def test_a_preview_that_cannot_be_written(tmp_path, name):
    with pytest.raises(ToolError, match="cannot write preview"):
        write_preview(tmp_path / name, np.ones((2, 2)), even(0))
    assert not list(tmp_path.iterdir())


def test_the_sample_is_dark_with_highlights():
    picture = night_skyline(320, 180)
    assert picture.shape == (180, 320, 3)
    assert picture.max() == 1
    assert measure(picture, zone_levels(picture, 16, 16)).power_saved > 0.7
