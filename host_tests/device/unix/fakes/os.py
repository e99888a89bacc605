"""The unix port has no `uname`."""

from uos import *  # noqa: F403


class uname:
    machine = "Raspberry Pi Pico with RP2040"
