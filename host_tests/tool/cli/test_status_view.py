"""A status in words."""

from backlightctl import client
from backlightctl.cli.status_view import summary


def test_what_a_board_does_not_know_of_its_chip_is_not_made_up(plug_in):
    plug_in(changes={"port": "spi"})
    status = client.connect().status()
    assert "60 mA (limit 80), local dimming, PWM 480 Hz\n" in summary(status)
    status |= dict.fromkeys(("current_ma", "max_current_ma", "pwm_hz"))
    assert "current not known (unchecked), local dimming\n" in summary(status)
