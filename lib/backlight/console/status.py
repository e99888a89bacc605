"""Commands that tell how the board is doing."""

import os

from backlight import __version__, loader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.console.commands import Commands

TRANSIENT = True


def status(commands: Commands, form: str | None = None) -> list[str]:
    found = commands.controller.status()
    if form is None:
        found["faults"] = len(found["faults"])
        found["vsync_hz"] = found.pop("timing")["vsync_hz"]
    return commands.table(found, form)


def timing(commands: Commands, form: str | None = None) -> list[str]:
    return commands.table(commands.controller.timing(), form)


def stream(commands: Commands, form: str | None = None, mode: str | None = None) -> list[str]:
    session = commands.session
    if form == "ambient":
        if mode is not None:
            commands.check_open()
            commands.controller.configure({"stream.ambient": None if mode == "default" else mode})
            session.console.update()
        return ["ok " + session.console.ambient]
    if mode is not None:
        raise commands.misuse()
    found = {
        key: getattr(session.screen, key) for key in ("received", "shown", "dropped", "missed")
    }
    found["ambient"] = session.console.ambient
    return commands.table(found, form)


def bench(commands: Commands) -> list[str]:
    with loader.borrowing:
        from backlight.run.bench import run
    return commands.table(run(commands.controller), "json")


def version(commands: Commands) -> list[str]:
    found = os.uname()
    return ["ok backlight %s, MicroPython %s, %s" % (__version__, found.release, found.machine)]
