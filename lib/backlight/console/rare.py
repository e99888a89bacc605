"""The commands that are on the heap only while one of them runs."""

import json
import os

from backlight import __version__, loader
from backlight.console.commands import integer, level, misuse, number, plain, table, wants_json
from backlight.errors import Error, hint, whole
from backlight.run.faults import describe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.console.session import Session
    from backlight.controller import Controller
    from backlight.run.access import Chip


def do_current(controller: Controller, ma: str | None = None) -> list[str]:
    if ma is not None:
        controller.current_ma = number("the current in mA", ma, "ma", 1000)
    return ["ok %g mA" % round(controller.current_ma, 2)]


def do_mode(controller: Controller, name: str | None = None, duty: str | None = None) -> list[str]:
    if name not in (None, "local", "scan") or (name == "local" and duty is not None):
        raise misuse("mode")
    if name is not None:
        controller.mode(name, None if duty is None else number("the duty", duty, "%", 100))
    if controller.config["drive.mode"] == "local":
        return ["ok local"]
    return ["ok scan %g%%" % round(controller.plan.scan_duty_percent, 1)]


def do_pattern(controller: Controller, name: str, word: str = "100%", ms: str = "500") -> None:
    controller.pattern(name, level(word), integer("the step in ms", ms))


def do_faults(controller: Controller, form: str | None = None) -> list[str]:
    present, log = controller.faults(), controller.fault_log()
    if wants_json("faults", form):
        return table("faults", {"present": present, "log": log}, form)
    lines = ["%10.3f s  %s" % (entry["time_ms"] / 1000, describe(entry)) for entry in log]
    lines += ["%12s  %s" % ("now", describe(entry)) for entry in present]
    return lines + ["ok %d present, %d in the log" % (len(present), len(log))]


def do_clear(controller: Controller) -> list[str]:
    controller.clear()
    return ["ok " + controller.state]


def _chip(controller: Controller, word: str) -> Chip:
    index = whole("a chip", integer("a chip", word), 0, controller.config["count"] - 1)
    chip: Chip = loader.borrow("run.access").Chip(controller, index)
    return chip


def do_reg(
    controller: Controller, index: str, name: str | None = None, value: str | None = None
) -> list[str]:
    chip = _chip(controller, index)
    if name is None:
        found = chip.dump()
        return ["%-20s %5d  0x%x" % (key, found[key], found[key]) for key in chip.names()] + ["ok"]
    where = integer("an address", name) if name[0].isdigit() and name not in chip.names() else name
    if value is not None:
        chip.write(where, integer("the value", value))
        return ["ok"]
    read = chip.read(where)
    return ["ok %d 0x%x" % (read, read)]


def do_measure(controller: Controller, index: str, form: str | None = None) -> list[str]:
    wants_json("measure", form)
    return table("measure", _chip(controller, index).measure(), form)


def do_config(controller: Controller, key: str | None = None, *words: str) -> list[str]:
    if key is None or (key == "json" and not words):
        return table("config", controller.config, key)
    if key not in controller.config:
        raise Error("unknown", "there is no setting %s%s" % (key, hint(key, controller.config)))
    if words:
        text = " ".join(words)
        try:
            value = None if text == "default" else json.loads(text)
        except (ValueError, RuntimeError):
            value = text
        controller.configure({key: value})
    return ["ok " + plain(controller.config[key])]


def do_selftest(controller: Controller, form: str | None = None) -> list[str]:
    as_json = wants_json("selftest", form)
    results = controller.selftest()
    failed = [each for each in results if not each["ok"]]
    if as_json:
        return table("selftest", {"passed": not failed, "checks": results}, form)
    lines = [
        "%s %s%s: %s"
        % (
            "pass" if each["ok"] else "FAIL",
            each["check"],
            "" if each["chip"] is None else " chip=%d" % each["chip"],
            each["message"],
        )
        for each in results
    ]
    if failed:
        return lines + ["err selftest %d of %d checks failed" % (len(failed), len(results))]
    return lines + ["ok %d checks passed" % len(results)]


def do_bench(controller: Controller) -> list[str]:
    return table("bench", loader.borrow("run.bench").run(controller), "json")


def do_save(controller: Controller) -> None:
    controller.save()


def do_defaults(controller: Controller) -> None:
    controller.defaults()


def do_echo(session: Session, word: str | None = None) -> list[str]:
    if word not in (None, "on", "off"):
        raise misuse("echo")
    if word is not None:
        session.echo = word == "on"
    return ["ok on" if session.echo else "ok off"]


def do_version(session: Session) -> list[str]:
    system = os.uname()
    return ["ok backlight %s, MicroPython %s, %s" % (__version__, system.release, system.machine)]
