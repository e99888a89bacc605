"""Commands for the chips: their faults, their registers and their wiring."""

from backlight.errors import whole
from backlight.run.faults import describe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.console.commands import Commands
    from backlight.run.access import Chip

TRANSIENT = True


def faults(commands: Commands, form: str | None = None) -> list[str]:
    present, log = commands.controller.faults(), commands.controller.fault_log()
    if commands.as_json(form):
        return commands.table({"present": present, "log": log}, form)
    lines = ["%10.3f s  %s" % (entry["time_ms"] / 1000, describe(entry)) for entry in log]
    lines += ["%12s  %s" % ("now", describe(entry)) for entry in present]
    return lines + ["ok %d present, %d in the log" % (len(present), len(log))]


def clear(commands: Commands) -> list[str]:
    commands.controller.clear()
    return ["ok " + commands.controller.state]


def _chip(commands: Commands, word: str) -> Chip:
    chips = commands.controller.chips
    return chips[whole("a chip", commands.integer("a chip", word), 0, len(chips) - 1)]


def reg(
    commands: Commands, index: str, name: str | None = None, word: str | None = None
) -> list[str]:
    chip = _chip(commands, index)
    if name is None:
        found = chip.dump()
        return ["%-20s %5d  0x%x" % (key, found[key], found[key]) for key in chip.names()] + ["ok"]
    where: str | int = name
    if name[0].isdigit() and name not in chip.names():
        where = commands.integer("an address", name)
    if word is not None:
        chip.write(where, commands.integer("the value", word))
        return ["ok"]
    value = chip.read(where)
    return ["ok %d 0x%x" % (value, value)]


def measure(commands: Commands, index: str, form: str | None = None) -> list[str]:
    commands.as_json(form)
    return commands.table(_chip(commands, index).measure(), form)


def selftest(commands: Commands, form: str | None = None) -> list[str]:
    as_json = commands.as_json(form)
    checks = commands.controller.selftest()
    count = len([each for each in checks if not each["ok"]])
    if as_json:
        return commands.table({"passed": not count, "checks": checks}, form)
    lines = [
        "%s %s%s: %s"
        % (
            "pass" if each["ok"] else "FAIL",
            each["check"],
            "" if each["chip"] is None else " chip=%d" % each["chip"],
            each["message"],
        )
        for each in checks
    ]
    if count:
        return lines + ["err selftest %d of %d checks failed" % (count, len(checks))]
    return lines + ["ok %d checks passed" % len(checks)]
