"""Finds and runs a command. Those that a program sends often are here; the rest load on demand.

A command returns its reply's lines, or raises Error before it has changed anything.
"""

import json

from backlight import loader
from backlight.errors import Error, hint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.console.session import Session
    from backlight.controller import Controller

# How many arguments a command takes is read from its usage.
USAGE = """
help [COMMAND]
fill LEVEL
set ZONE LEVEL
get [ZONE|json]
on
off
brightness [PERCENT]
current [MA]
mode [local|scan [DUTY]]
pattern NAME [LEVEL [MS]]
status [json]
faults [json]
clear
timing [json]
stream [json|ambient [off|on|greet]]
reg CHIP [NAME [VALUE]]
measure CHIP [json]
config [KEY [VALUE...]]
selftest [json]
bench
save
defaults
echo [on|off]
version
"""


def usage(name: str) -> str:
    for ending in " \n":
        at = USAGE.find("\n" + name + ending) + 1
        if at:
            return USAGE[at : USAGE.find("\n", at)]
    names = [line.split()[0] for line in USAGE.strip().split("\n")]
    raise Error("unknown", "there is no command %s%s; help lists them" % (name, hint(name, names)))


def misuse(name: str) -> Error:
    return Error("usage", "give: " + usage(name))


def answer(session: Session) -> None:
    """Run the line that has been entered."""
    console = session.console
    assert session.editor is not None
    try:
        words = session.editor.take().partition("#")[0].lower().split()
        if not words:
            return
        try:
            console.away = True
            lines = run(session, words)
        finally:
            console.away = False
            console.follow_settings()
    except Error as error:
        lines = ["err %s %s" % (error.code, error.message)]
    except Exception as error:
        console.crash(error)
        lines = ["err internal %r; the panel is dark until clear" % (error,)]
    session.print_events()
    session.link.print(lines)


def run(session: Session, words: list[str]) -> list[str]:
    name = words[0]
    form = usage(name)
    if len(words) < len(form.partition("[")[0].split()) or (
        len(words) > len(form.split()) and "..." not in form
    ):
        raise misuse(name)
    console = session.console
    if name in ("help", "echo", "version", "stream"):
        subject: Any = session
    else:
        subject = console.controller
        if subject is None:
            raise console.problem
        subject.check_open()
    command = globals().get("do_" + name) or getattr(
        loader.borrow("console.help" if name == "help" else "console.rare"), "do_" + name
    )
    try:
        return command(subject, *words[1:]) or ["ok"]
    finally:
        if name in ("save", "defaults"):
            for each in console.sessions:
                each.link.after_flash_write()


def integer(what: str, word: str) -> int:
    """Decimal, or hexadecimal with 0x."""
    base = 16 if word.startswith("0x") else 10
    digits = word[2:] if base == 16 else word[word[0] == "-" :]
    if not digits or digits.strip("0123456789abcdef"[:base]):
        raise Error("range", "%s must be a whole number, not %s" % (what, word))
    return int(digits if base == 16 else word, base)


def number(what: str, word: str, unit: str, most: int) -> float:
    """A decimal number from 0 to `most`, which may end with its unit."""
    digits = word[: -len(unit)] if word.endswith(unit) else word
    if not digits.replace(".", "", 1).isdigit() or float(digits) > most:
        raise Error("range", "%s must be a number from 0 to %d, not %s" % (what, most, word))
    return float(digits)


def level(word: str) -> int:
    if word.endswith("%"):
        return int(number("a level in percent", word, "%", 100) * 65535 / 100 + 0.5)
    if not word.isdigit() or int(word) > 65535:
        raise Error("range", "a level is 0 to 65535, or 0%% to 100%%, not %s" % word)
    return int(word)


def wants_json(name: str, word: str | None) -> bool:
    if word not in (None, "json"):
        raise misuse(name)
    return word is not None


def table(name: str, found: dict[str, Any], form: str | None) -> list[str]:
    if wants_json(name, form):
        return ["ok " + json.dumps(found)]
    return ["%-20s %s" % (key, plain(found[key])) for key in sorted(found)] + ["ok"]


def plain(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _zone(word: str) -> Any:
    row, comma, column = word.partition(",")
    if comma and row and column:
        return integer("a row", row), integer("a column", column)
    return integer("a zone", word)


def do_fill(controller: Controller, word: str) -> None:
    controller.fill(level(word))
    controller.show()


def do_set(controller: Controller, zone: str, word: str) -> None:
    controller[_zone(zone)] = level(word)
    controller.show()


def do_get(controller: Controller, zone: str | None = None) -> list[str]:
    if zone is not None and zone != "json":
        return ["ok %d" % controller[_zone(zone)]]
    levels, cols = list(controller.levels), controller.cols
    if zone:
        return table("get", {"rows": controller.rows, "cols": cols, "levels": levels}, zone)
    rows = [levels[at : at + cols] for at in range(0, len(levels), cols)]
    return [" ".join(["%5d" % each for each in row]) for row in rows] + ["ok"]


def do_on(controller: Controller) -> None:
    controller.on()


def do_off(controller: Controller) -> None:
    controller.off()


def do_brightness(controller: Controller, percent: str | None = None) -> list[str]:
    if percent is not None:
        controller.brightness = number("brightness", percent, "%", 100) / 100
    return ["ok %g%%" % round(100 * controller.brightness, 2)]


def do_status(controller: Controller, form: str | None = None) -> list[str]:
    found = controller.status()
    if form is None:
        found["faults"] = len(found["faults"])
        found["vsync_hz"] = found.pop("timing")["vsync_hz"]
    return table("status", found, form)


def do_timing(controller: Controller, form: str | None = None) -> list[str]:
    return table("timing", controller.timing(), form)


def do_stream(session: Session, form: str | None = None, mode: str | None = None) -> list[str]:
    console = session.console
    if form == "ambient":
        if mode is not None:
            return run(session, ["config", "stream.ambient", mode])
        return ["ok " + console.ambient]
    if mode is not None:
        raise misuse("stream")
    found = {
        key: getattr(console.get_screen(), key)
        for key in ("received", "shown", "dropped", "missed")
    }
    found["ambient"] = console.ambient
    return table("stream", found, form)
