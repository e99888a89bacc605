"""Commands for what the panel shows."""

from backlight.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from backlight.console.commands import Commands

TRANSIENT = True


def _level(commands: Commands, word: str) -> int:
    if word.endswith("%"):
        return int(commands.number("a level in percent", word, "%", 100) * 65535 / 100 + 0.5)
    if not word.isdigit() or int(word) > 65535:
        raise Error("range", "a level is 0 to 65535, or 0%% to 100%%, not %s" % word)
    return int(word)


def _zone(commands: Commands, word: str) -> Any:
    row, _, col = word.partition(",")
    if row and col:
        return commands.integer("a row", row), commands.integer("a column", col)
    return commands.integer("a zone", word)


def fill(commands: Commands, word: str) -> None:
    commands.controller.fill(_level(commands, word))
    commands.controller.show()


def set(commands: Commands, zone: str, word: str) -> None:
    commands.controller[_zone(commands, zone)] = _level(commands, word)
    commands.controller.show()


def get(commands: Commands, zone: str | None = None) -> list[str]:
    controller = commands.controller
    if zone is not None and zone != "json":
        return ["ok %d" % controller[_zone(commands, zone)]]
    levels, cols = list(controller.levels), controller.cols
    if zone:
        return commands.table({"rows": controller.rows, "cols": cols, "levels": levels}, zone)
    rows = [levels[at : at + cols] for at in range(0, len(levels), cols)]
    return [" ".join(["%5d" % each for each in row]) for row in rows] + ["ok"]


def on(commands: Commands) -> None:
    commands.controller.on()


def off(commands: Commands) -> None:
    commands.controller.off()


def brightness(commands: Commands, word: str | None = None) -> list[str]:
    if word is not None:
        commands.controller.brightness = commands.number("brightness", word, "%", 100) / 100
    return ["ok %g%%" % round(100 * commands.controller.brightness, 2)]


def pattern(commands: Commands, name: str, word: str = "100%", ms: str = "500") -> None:
    level = _level(commands, word)
    commands.controller.pattern(name, level, commands.integer("the step in ms", ms))
