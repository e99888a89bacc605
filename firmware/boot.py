"""Runs after every reset, mpremote's included, and leaves the LEDs dark."""

from backlight import loader

with loader.borrowing:
    from backlight import boot

    boot.run()
del boot, loader
