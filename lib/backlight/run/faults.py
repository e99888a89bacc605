"""The faults that are present, and a bounded log of those that came and went."""

from time import ticks_ms

from micropython import const

from backlight import hooks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Entry = dict[str, Any]
    Place = tuple[str, int | None, int | None, int | None]  # kind, zone, chip, channel

_LOG_LENGTH = const(32)


class Faults:
    def __init__(self) -> None:
        self.log: list[Entry] = []
        self.callback: Callable[[Entry], None] | None = None
        self._present: dict[Any, dict[Place, str]] = {}  # by source, each with its message

    def present(self) -> list[Entry]:
        sources = list(self._present.values())
        return [_entry(place, found[place], True) for found in sources for place in found]

    def kinds(self) -> set[str]:
        return {place[0] for found in list(self._present.values()) for place in found}

    def update(self, source: Any, found: dict[Place, str]) -> None:
        """Take all that one source of faults has now, and announce the changes."""
        before = self._present.pop(source, {})
        if found:
            self._present[source] = found
        for place in before:
            if place not in found:
                self._announce(_entry(place, "", False))
        for place in found:
            if place not in before:
                self._announce(_entry(place, found[place], True))

    def clear(self) -> None:
        """Forget everything but VSYNC's state. What is still wrong will be found again."""
        self.log = []
        self._present = {"vsync": self._present.get("vsync", {})}

    def _announce(self, entry: Entry) -> None:
        entry["time_ms"] = ticks_ms()
        self.log = self.log[1 - _LOG_LENGTH :] + [entry]
        hooks.event(describe(entry))
        if self.callback is not None:
            self.callback(entry)


def _entry(place: Place, message: str, present: bool) -> Entry:
    kind, zone, chip, channel = place
    return {
        "kind": kind,
        "zone": zone,
        "chip": chip,
        "channel": channel,
        "present": present,
        "message": message,
    }


def describe(entry: Entry) -> str:
    text = "%s %s" % ("fault" if entry["present"] else "cleared", entry["kind"])
    for name in ("zone", "chip", "channel"):
        if entry[name] is not None:
            text += " %s=%d" % (name, entry[name])
    return "%s: %s" % (text, entry["message"]) if entry["message"] else text
