"""A profile's file, and its effect on the model."""

import json

import numpy as np
import pytest

from backlightctl.dimming import Gaussian, Profile, load_profile, measure, zone_levels
from backlightctl.dimming.model import Spread, backlight
from backlightctl.dimming.profile import write_profile
from backlightctl.errors import ToolError

TAILED = Profile((Gaussian(0.6, 0.5, 0.5), Gaussian(0.4, 2, 1)), 3000, (15, 15))
ONE = {"share": 1, "sigma_x_zones": 0.5, "sigma_y_zones": 0.5}


def test_a_profile_comes_back_from_its_file(tmp_path):
    write_profile(tmp_path / "a.json", TAILED)
    assert load_profile(tmp_path / "a.json") == TAILED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not JSON"),
        ([[1, 2]], 'must hold "gaussians"'),
        ({"gaussians": [ONE], "contrst": 5}, 'only "contrast" and "grid"'),
        ({"gaussians": []}, "1 to 8 Gaussians"),
        ({"gaussians": [ONE, ONE]}, "add up to 1, not 2"),
        ({"gaussians": [ONE | {"sigma_x_zones": 0}]}, "sigma_x_zones must be a number from"),
        ({"gaussians": [ONE], "contrast": "high"}, "contrast must be a number"),
        ({"gaussians": [ONE], "grid": ["a", 1]}, "grid must be a number"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, message):
    (tmp_path / "a.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(ToolError, match=f"a.json: .*{message}"):
        load_profile(tmp_path / "a.json")


def test_the_gaussians_add_up():
    drive = np.zeros((15, 15))
    drive[7, 7] = 1
    light = backlight(drive, 15, 15, TAILED)
    # From a table of the normal distribution.
    assert light[7, 7] == pytest.approx(0.6 * 0.6827**2 + 0.4 * 0.1974 * 0.3829, abs=1e-4)
    assert light[7, 10] == pytest.approx(0.4 * (0.9599 - 0.8944) * 0.3829, abs=1e-4)
    assert backlight(np.ones((15, 15)), 7, 9, TAILED) == pytest.approx(1)


def test_gathering_is_the_transpose_of_lighting():
    rng, spread = np.random.default_rng(1), Spread(TAILED, (3, 4), (9, 11))
    drive, values = rng.random((3, 4)), rng.random((9, 11))
    assert (spread.light(drive) * values).sum() == pytest.approx(
        (spread.gather(values) * drive).sum()
    )


def test_spread_makes_up_for_the_light_lost_to_the_tails():
    picture = np.zeros((60, 60))
    picture[28:32, 28:32] = 0.25
    unaware, aware = zone_levels(picture, 15, 15), zone_levels(picture, 15, 15, profile=TAILED)
    assert measure(picture, unaware, profile=TAILED).clipping > 0.1
    assert measure(picture, aware, profile=TAILED).clipping < 0.02


def test_a_profile_of_another_panel_is_refused():
    with pytest.raises(ToolError, match="15x15 zones, and this one has 4x8"):
        zone_levels(np.ones((1, 1)), 4, 8, profile=TAILED)
