"""Runs after every reset, mpremote's included, and leaves the LEDs dark."""

from backlight.boot import run

run()
del run  # so that its module can leave the heap
