"""Runs after every reset, mpremote's included, and leaves the LEDs dark."""

from backlight import boot

boot.run()
