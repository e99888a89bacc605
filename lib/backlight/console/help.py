"""The `help` command."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.console.commands import Commands

TRANSIENT = True

_LEVEL = "LEVEL is 0 to 65535, or a percentage such as 50%."
_ZONE = "ZONE counts from 0, row by row, or is ROW,COLUMN."

# The first line of each is for the list.
_TEXT = {
    "help": ("list the commands, or explain one",),
    "fill": ("set every zone", _LEVEL),
    "set": ("set one zone", _ZONE, _LEVEL),
    "get": ("show the levels", _ZONE),
    "on": ("light the panel with its levels",),
    "off": ("go dark, and keep the levels",),
    "brightness": ("scale every level", "PERCENT is 0 to 100."),
    "current": (
        "show or set the LED current",
        "It cannot pass limits.max_current_ma or the chip's own limit.",
    ),
    "mode": (
        "show or set the dimming mode",
        "DUTY is the percentage of a frame for which a zone is lit when scanning.",
    ),
    "pattern": (
        "show a test pattern",
        "NAME is border, checker, columns, corner, full, ramp, rows, window or walk.",
        "walk lights each zone for MS milliseconds (500) and names it.",
        _LEVEL,
    ),
    "status": ("show the state and the settings",),
    "faults": ("show the fault log, and the faults present",),
    "clear": ("empty the log, and restart after a fault",),
    "timing": ("show the VSYNC rate, frame counts and margin",),
    "stream": (
        "show the stream's counters, or set ambient",
        "ambient on accepts Adalight, AWA and TPM2 on USB; the UART always does.",
        "Ctrl-C then works from 2 s after the last packet. greet also sends Ada.",
    ),
    "reg": (
        "dump, read or write a chip's registers",
        "CHIP counts from 0. NAME is a field from the datasheet, or an address.",
        "Numbers are decimal, or hexadecimal with 0x.",
    ),
    "measure": ("show a chip's drain voltages and temperature", "Not every chip measures them."),
    "config": (
        "show or change the board file's keys",
        "KEY is dotted, as in zones.gamma. VALUE is a number, word, true, false or [list].",
        "The VALUE default goes back to the board file's. save keeps changes.",
    ),
    "selftest": ("check the wiring", "The panel is dark meanwhile."),
    "bench": ("measure this board's speed",),
    "save": ("keep the settings and levels over a reset",),
    "defaults": ("go back to the board file, dark", "It deletes the saved settings."),
    "echo": ("echo what is typed on this port, or not",),
    "version": ("show the versions",),
}


def help(commands: Commands, name: str | None = None) -> list[str]:
    if name is not None:
        return [commands.usage(name)] + ["  " + line for line in _TEXT[name]] + ["ok"]
    lines = ["%-26s %s" % (form, _TEXT[form.split()[0]][0]) for form in commands.forms()]
    return lines + ["ok help COMMAND says more; Ctrl-C on USB leaves for the REPL"]
