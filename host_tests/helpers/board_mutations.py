"""Shipped boards with keys changed at random: some plausibly, and some absurdly."""

import copy
import datetime
import functools
import math

from backlightctl import boards, device_code


def _deep(wrap):
    value = 1
    for _ in range(3000):
        value = wrap(value)
    return value


# What JSON can carry to the device
ODD = [
    None,
    True,
    False,
    0,
    -1,
    0.5,
    -0.0,
    1e-30,
    1e30,
    2**31,
    2**64,
    -(10**40),
    "",
    "120",
    "x" * 99,
]
ODD += ["\n", "%s", [], [[]], [0, "a"], [1.5] * 3, [0] * 2000, {}, {"a": {"b": {}}}, [{"a": 1}]]
# And what only TOML or the REPL can
ABSURD = ODD + [math.nan, math.inf, -math.inf, 1e308, 16**5000, [math.nan], b"1", (1, 2), "\ud800"]
ABSURD += [datetime.date(2024, 1, 2), datetime.time(7), datetime.datetime(2024, 1, 2, 3)]
ABSURD += [_deep(lambda inner: {"a": inner}), _deep(lambda inner: [inner])]

_STRANGE_KEYS = ["pins", "drive", "zones", "limits", "", ".", "drive.", "x.y", "Drive.Current_mA"]


@functools.cache
def known_keys(chip):
    keys = device_code.load("backlight.board.keys")
    packages = device_code.load("backlight.chips").PACKAGES
    return keys.common() | device_code.load(f"backlight.{packages[chip]}.rules").keys(chip)


@functools.cache
def _shipped(name):
    return boards.load(name)


def _plausible(chance, key, now, board):
    """A value near the present one, or one that the key's description allows; else None."""
    words, *figures = key[1]
    if words.startswith("a list"):
        zones, rows = board.plan.zones, board.settings["zones.rows"]
        size = chance.choice([1, 4, rows, zones, board.settings["count"]])
        if chance.random() < 0.3:
            return chance.sample(range(zones), min(size, zones))
        item = (None, (words.partition("each ")[2], *figures[1:]))
        top = _plausible(chance, item, None, board)
        return top and [top if chance.random() < 0.5 else type(top)(top * 0.9) for _ in range(size)]
    if words.startswith("one of"):
        return chance.choice(figures[0])
    if words.startswith("true"):
        return chance.random() < 0.5
    if "number from" not in words:
        return None
    low, high = figures
    near = now * chance.choice([0.5, 0.9, 0.999, 1.1, 2, 4]) if now else low + (high - low) / 50
    value = chance.choice([low, high, near, near, round(near), chance.uniform(low, high)])
    return round(value) if "whole" in words else round(value, 2)


def mutated(chance, name, odd=(), keep=()):
    """Return a board's tables and the names of the keys changed. None starts with a `keep`."""
    board = _shipped(name)
    data = copy.deepcopy(board.for_simulator())
    keys = known_keys(board.settings["chip"])
    names = [key for key in sorted(keys) if not key.startswith(keep)]
    names += [key for key in names if key.startswith(("drive.", "vsync.", "limits."))] * 2
    if odd:
        inner = data["drive"].get("protocol", {})
        names += _STRANGE_KEYS + ["drive.fields.iset", "drive.fields.x"]
        names += [
            f"drive.protocol.{t}.{k}" for t in inner if type(inner[t]) is dict for k in inner[t]
        ]
    changed = chance.sample(names, chance.randint(1, 5))
    for key in changed:
        *tables, last = key.split(".")
        place = data
        for table in tables:
            if type(place.get(table)) is not dict or any(place[table] is each for each in odd):
                place[table] = {}
            place = place[table]
        if chance.random() < 0.1:
            place.pop(last, None)
        elif key not in keys or odd and chance.random() < 0.4:
            place[last] = chance.choice(odd)
        elif (value := _plausible(chance, keys[key], board.settings[key], board)) is not None:
            place[last] = value
    return data, changed
