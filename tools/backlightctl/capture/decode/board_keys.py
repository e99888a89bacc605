"""The board keys that would do what the capture does, and what the board check says of them."""

from contextlib import suppress
from typing import Any

from backlightctl import boards, device_code
from backlightctl.capture.decode.decoder import Decoder


def find(decoder: Decoder) -> tuple[dict[str, object], list[str]]:
    """Keys that have their default are left out."""
    package = device_code.load("backlight.chips").PACKAGES[decoder.NAME]
    known = device_code.load("backlight.board.keys").common()
    known |= device_code.load(f"backlight.{package}.rules").keys(decoder.NAME)
    pace, chips = decoder.pace, decoder.while_lit()
    hz = pace.vsync_hz or pace.hz
    values: dict[str, Any] = {
        "chip": decoder.NAME,
        "count": decoder.count,
        "vsync.hz": hz and round(hz, 2),
        "drive.delay_us": pace.delay_us and max(5, round(pace.delay_us)),
        "drive.bus_hz": float(f"{decoder.bus.clock_hz():.3g}") or None,
    }
    for key, value in decoder.keys(chips).items():
        with suppress(KeyError):  # the capture lacks a field that it needs
            values[key] = value()
    keys = {
        key: int(value) if type(value) is float and value.is_integer() else value
        for key, value in values.items()
        if key in known and value not in (None, {})
        if key in ("count", "vsync.hz") or value != known[key][2]
    }
    return keys, _refusals(decoder, keys)


def _refusals(decoder: Decoder, keys: dict[str, object]) -> list[str]:
    """On a shipped board's pins, with no current limit in the way."""
    board = boards.read(f"pico-{decoder.NAME}")
    board["limits"], board["zones"] = {"max_current_ma": 1000}, {}
    if len(board["pins"].get("cs", ())) > 1:
        board["pins"]["cs"] = list(range(8, 8 + decoder.count))
    for key, value in keys.items():
        table, _, name = key.rpartition(".")
        (board.setdefault(table, {}) if table else board)[name] = value
    try:
        boards.check(board)
    except boards.BoardFileError as error:
        return error.problems
    return []
