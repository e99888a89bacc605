"""Commands that change settings."""

import json

from backlight.errors import Error, hint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.console.commands import Commands

TRANSIENT = True


def current(commands: Commands, word: str | None = None) -> list[str]:
    controller = commands.controller
    if word is not None:
        controller.current_ma = commands.number("the current in mA", word, "ma", 1000)
    if controller.current_ma is None:
        raise Error("unsupported", "the LED current of a described board is not known")
    return ["ok %g mA" % round(controller.current_ma, 2)]


def mode(commands: Commands, name: str | None = None, word: str | None = None) -> list[str]:
    controller = commands.controller
    if name not in (None, "local", "scan") or (name == "local" and word is not None):
        raise commands.misuse()
    if name is not None:
        controller.mode(name, None if word is None else commands.number("the duty", word, "%", 100))
    if controller.config["drive.mode"] == "local":
        return ["ok local"]
    return ["ok scan %g%%" % round(controller.plan.scan_duty_percent, 1)]


def config(commands: Commands, key: str | None = None, *words: str) -> list[str]:
    controller = commands.controller
    if key is None or (key == "json" and not words):
        return commands.table(controller.config, key)
    if key not in controller.config:
        raise Error("unknown", "there is no setting %s%s" % (key, hint(key, controller.config)))
    if words:
        text = " ".join(words)
        try:
            value = None if text == "default" else json.loads(text)
        except (ValueError, RuntimeError):
            value = text
        controller.configure({key: value})
    return ["ok " + commands.text(controller.config[key])]


def save(commands: Commands) -> None:
    try:
        commands.controller.save()
    finally:
        _after_flash_write(commands)


def defaults(commands: Commands) -> None:
    try:
        commands.controller.defaults()
    finally:
        _after_flash_write(commands)


def _after_flash_write(commands: Commands) -> None:
    """Interrupts have been off, so a UART that got more than its FIFO holds has lost some."""
    for session in commands.session.console.sessions[1:]:
        if session.link is not commands.session.console.unpolled:  # DMA has gone on
            session.link.lost = session.link.stream.any() >= 32


def echo(commands: Commands, word: str | None = None) -> list[str]:
    if word not in (None, "on", "off"):
        raise commands.misuse()
    if word is not None:
        commands.session.echo = word == "on"
    return ["ok on" if commands.session.echo else "ok off"]
