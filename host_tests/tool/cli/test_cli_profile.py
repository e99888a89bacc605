"""`profile`, on photographs made here by other means than the model's."""

import functools
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import transform

from backlightctl import client
from backlightctl.dimming import load_profile
from backlightctl.dimming.model import backlight

ROWS, COLS, PITCH = 8, 12, 16
TRUTH = ((0.55, 0.35, 0.4), (0.3, 0.9, 1.0), (0.15, 2.2, 2.4))  # share, and sigma across and down
CORNERS = np.array([(40, 38), (362, 20), (380, 272), (28, 246)])
FIT = ("profile", "one.png", "--zones", f"{ROWS}x{COLS}")
BY_CORNERS = ("--corners", *(f"{x},{y}" for x, y in CORNERS))


def drive_of(*zones):
    drive = np.zeros((ROWS, COLS))
    drive[tuple(np.transpose(zones))] = 1
    return drive


@functools.cache
def true_light(*zones):
    lit = np.kron(drive_of(*zones), np.ones((PITCH, PITCH)))
    return sum(s * ndimage.gaussian_filter(lit, (y * PITCH, x * PITCH)) for s, x, y in TRUTH)


def photograph(name, light, exposure=0.75, gamma=None, room=0.002, vignette=0.0):
    height, width = light.shape
    square = np.array([(0, 0), (width, 0), (width, height), (0, height)])
    mapping = transform.ProjectiveTransform.from_estimate(CORNERS - 0.5, square - 0.5)
    seen = transform.warp(light / light.max(), mapping, output_shape=(300, 400))
    y, x = np.ogrid[-0.75:0.75:300j, -1:1:400j]
    seen = exposure * seen * (1 - vignette * (x**2 + y**2)) + room
    noise = np.random.default_rng(1).normal(size=seen.shape) * np.sqrt(1e-6 + 2e-4 * seen)
    seen = np.clip(seen + noise, 0, 1)
    srgb = np.where(seen < 0.0031308, 12.92 * seen, 1.055 * seen ** (1 / 2.4) - 0.055)
    codes = np.rint(255 * (seen ** (1 / gamma) if gamma else srgb))
    Image.fromarray(codes.astype(np.uint8)).save(name, compress_level=1, quality=90)


def assert_is_the_truth(path):
    profile = load_profile(path)
    assert len(profile.gaussians) > 1 and profile.grid == (ROWS, COLS)
    truth = true_light((3, 4))  # not a zone that was photographed
    fitted = backlight(drive_of((3, 4)), *truth.shape, profile)
    assert np.abs(fitted - truth).max() < 0.03 * truth.max()
    tail = truth > 0.004 * truth.max()
    assert fitted[tail] == pytest.approx(truth[tail], rel=0.15)


def test_a_fit_by_corners_finds_the_tails_and_show_takes_it(ctl):
    photograph("one.png", true_light((4, 6)), gamma=2.2)
    result = ctl(*FIT, *BY_CORNERS, "--gamma", 2.2, "--contrast", 3000)
    assert result.out.startswith("zone 4,6: ") and "3000:1" in result.out
    assert_is_the_truth("profile.json")
    with Image.open("profile-fit.png") as sheet:
        assert (np.asarray(sheet)[-300:] == (255, 179, 71)).all(axis=2).sum() > 900  # the curves
    options = ("show", "one.png", "--zones", "8x12", "--levels", "levels.json")
    assert ctl(*options, "--profile", "profile.json").out != ctl(*options).out


def test_a_second_photograph_gives_the_outline_and_the_lens(ctl):
    photograph("one.jpg", true_light((2, 8)), vignette=0.3)
    photograph("all.jpg", np.ones((ROWS * PITCH, COLS * PITCH)), vignette=0.3)
    result = ctl("profile", "one.jpg", "--outline", "all.jpg", *FIT[2:], "--out", "mine.json")
    assert result.out.startswith("zone 2,8: ") and Path("mine-fit.png").exists()
    assert_is_the_truth("mine.json")


@pytest.mark.parametrize(
    ("zones", "camera", "options", "message"),
    [
        ([(4, 6)], {"exposure": 1.3}, BY_CORNERS, "it is clipped"),
        ([(4, 6)], {"exposure": 0.02}, BY_CORNERS, "too dark"),
        ([(4, 6)], {"exposure": 0.1, "room": 0.5}, BY_CORNERS, "no zone stands out"),
        ([(4, 6)], {"exposure": 0.5, "room": 0.2}, BY_CORNERS, "darken the room"),
        ([(4, 6), (2, 2)], {}, BY_CORNERS, "not look like one lit zone"),
        ([(4, 6)], {}, (*BY_CORNERS, "--zones", "7x11"), "from any zone's centre"),
        ([(4, 6)], {}, (*BY_CORNERS, "--zones", "1x100"), "pixels across"),
        ([(4, 6)], {}, ("--corners", *BY_CORNERS[:0:-1]), "must go top left, top right"),
        ([(4, 6)], {}, (*BY_CORNERS[:-1], "0,301"), "outside the photograph"),
        ([(4, 6)], {}, ("--outline", "one.png"), "not four-sided"),
        ([(4, 6)], {}, (), "give --outline"),
        ([(4, 6)], {}, (*BY_CORNERS, "--preview", "one.png"), "is an input"),
        ([(4, 6)], {}, ("--all",), "--all is for `profile` without a photograph"),
    ],
)
def test_an_unusable_photograph_is_refused_with_the_cause(ctl, zones, camera, options, message):
    photograph("one.png", true_light(*zones), **camera)
    result = ctl(*FIT, *options)
    assert result.status == 1 and message in result.err
    assert [path.name for path in Path().iterdir()] == ["one.png"]


def test_with_no_photograph_it_lights_one_zone_or_all(ctl, plug_in):
    plug_in()
    for options, lit in (((), [20]), (("--zone", "1,2"), [10]), (("--all",), list(range(32)))):
        assert "--zones 4x8" in ctl("profile", *options).out
        with client.connect() as board:
            assert board.levels() == [65535 * (zone in lit) for zone in range(32)]
    assert "the last is 3,7" in ctl("profile", "--zone", "4,0").err
