"""A clock that moves only when it is used, so that a busy PC cannot make a frame late."""

from utime import ticks_add as ticks_add
from utime import ticks_diff as ticks_diff

_now_us = 0


def sleep_us(us):
    global _now_us
    _now_us += us


def sleep_ms(ms):
    sleep_us(1000 * ms)


def ticks_us():
    sleep_us(1)
    return _now_us


def ticks_ms():
    return _now_us // 1000
