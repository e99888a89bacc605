"""Describes the public interface of whichever release is on the path. See README.md."""

import argparse
import copy
import importlib
import inspect
import json
import re
import shutil
import tomllib
from pathlib import Path

from backlightctl import boards, build, frames, paths
from backlightctl.cli.parser import make_parser
from backlightctl.sim.simulator import Simulator

DATA = Path(__file__).parent / "fb731bc"
CHIPS = ("iw7023", "iw7032", "lx24232", "led7708", "wh5097d")

# What the docs show, as MODULE:NAME.
NAMES = """
boards:load boards:Board.for_simulator errors:ToolError frames:encode link:PortError
client:connect client:CommandError client:Reply client:Client client:Client.command
client:Client.status client:Client.timing client:Client.faults client:Client.fill client:Client.set
client:Client.levels client:Client.show client:Client.stream client:Client.events
client:Client.bench client:Client.close replies:Status replies:Timing replies:Fault
dimming:load_picture dimming:night_skyline dimming:zone_levels dimming:measure
dimming:write_preview dimming:play sim.link:VirtualLink sim.simulator:Simulator
sim.simulator:Simulator.boot sim.simulator:Simulator.run sim.simulator:Simulator.run_until
sim.simulator:Simulator.load sim.emulator:Emulator sim.emulator:Emulator.boot
sim.emulator:Emulator.run sim.emulator:Emulator.run_until sim.emulator:Emulator.repl
sim.emulator:Emulator.serve
""".split()
CONTROLLER = """wait close fill show pattern on off mode configure save defaults status timing
faults fault_log clear selftest""".split()
CHIP = "names dump read write measure".split()
JSON_COMMANDS = ("get", "status", "timing", "stream", "config", "measure 0", "faults", "selftest")
SETTINGS = ("config zones.gamma 2.2", "config faults.retries 5", "brightness 50")
CURRENT_MA = {"iw7023": 40, "iw7032": 40, "led7708": 45}
# Every form of every console command, but those in SETTINGS and JSON_COMMANDS.
SESSION = """
help; help fill; version; echo; echo off; echo on; FILL  25%; set 3 7; set 1,2 50%
get; get 3; get 1,2; off; on; brightness; brightness 40; current; current 40; mode; mode scan
mode scan 100; mode local; status; timing; faults; clear; stream; stream ambient; stream ambient on
stream ambient greet; stream ambient off; reg 0; reg 0 iset; reg 0 0x01; config; config zones.gamma
config zones.gamma default; pattern border; pattern checker; pattern columns; pattern corner
pattern full 10%; pattern ramp; pattern rows; pattern window; pattern walk 100% 20; selftest; save
defaults; fill 70000; fill; nonsense; current 500; config pins.sck 9; reg 9; reg 0 nonsense
"""
FRAME_LEVELS = [zone * 2114 for zone in range(32)]


def board_json(name):
    """What `build` wrote for a shipped board."""
    return json.loads((DATA / "board-json" / f"{name}.json").read_bytes())


def parameters(function):
    """The arguments in order, as `name`, `name=default`, and `*name` if only a keyword."""
    if isinstance(function, type) and issubclass(function, dict):
        return list(function.__annotations__)
    if isinstance(function, type) and issubclass(function, Exception):
        return []
    return [
        "*" * (each.kind is each.KEYWORD_ONLY)
        + each.name
        + ("" if each.default is each.empty else "=" + _default(each.default))
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def _default(value):
    return repr(value) if isinstance(value, str | int | float | None) else "..."


def tool_functions():
    found = {}
    for name in NAMES:
        module, _, path = name.partition(":")
        thing = importlib.import_module(f"backlightctl.{module}")
        for part in path.split("."):
            thing = getattr(thing, part)
        found[name] = parameters(thing)
    return found


def device_functions(sim):
    backlight = sim.load("backlight")
    bl = backlight.open()
    owners = {
        "backlight": (backlight, ("open", "running", "Error", "BoardError", "ChipError")),
        "bl": (bl, CONTROLLER),
        "chip": (bl.chips[0], CHIP),
    }
    return {
        f"{owner}.{name}": parameters(getattr(thing, name))
        for owner, (thing, names) in owners.items()
        for name in names
    }


def command_line():
    """Each command's flags and positional arguments."""

    def arguments(parser):
        found = {}
        for action in parser._actions:
            count = sum(name.startswith("#") for name in found)
            for name in action.option_strings or [f"#{count + 1}"]:
                found[name] = {"nargs": action.nargs, "required": action.required}
                found[name]["choices"] = {str(each): True for each in action.choices or ()}
        return found

    parser = make_parser()
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {"": arguments(parser)} | {name: arguments(p) for name, p in commands.choices.items()}


def shape(value):
    """The keys, at every depth, with no values."""
    if isinstance(value, list):
        merged = {}
        for each in value:
            merged |= shape(each)
        return merged and {"[]": merged}
    return {key: shape(each) for key, each in value.items()} if isinstance(value, dict) else {}


def boot(sim):
    sim.boot()
    sim.run_until(lambda: "! state running" in sim.events, 3000, step_us=5000)
    return sim.load("backlight").running()


def ask(sim, line):
    reply = sim.command(line)
    assert reply[-1].startswith("ok"), (line, reply)
    return reply


def replies(sim):
    """The keys of each JSON reply, from a lit board with one open string."""
    ask(sim, "fill 50%")
    sim.panel.inject("open", 0, 2)
    bl = sim.load("backlight").running()
    sim.run_until(lambda: any(e.startswith("! fault") for e in sim.events), 3000, step_us=5000)
    found = {"bl.status": shape(bl.status()), "bl.fault_log": shape(bl.fault_log())}
    for command in JSON_COMMANDS:
        last = sim.command(f"{command} json")[-1]
        if last.startswith("ok "):
            found[command] = shape(json.loads(last[3:]))
    return found


def config(bl):
    return json.loads(json.dumps(dict(bl.config)))


def session_board():
    return with_key(board_json("pico-iw7023"), "port", "spi")  # the quicker to simulate


def session(sim):
    """The last line of each reply: whole after `ok`, and as far as its code after `err`."""
    found = {}
    for line in re.split(r"; |\n", SESSION.strip()):
        last = sim.command(line)[-1]
        found[line] = " ".join(last.split()[:2]) if last.startswith("err") else last
        if line in ("help", "version", "selftest"):  # these end in prose
            found[line] = last[:2]
    return found


def bench_keys(sim):
    return shape(json.loads(ask(sim, "bench")[-1][3:]))


def with_key(board, key, value):
    board = copy.deepcopy(board)
    table, _, inner = key.rpartition(".")
    (board.setdefault(table, {}) if table else board)[inner] = value
    return board


def _problems(board):
    try:
        boards.check(board)
    except boards.BoardFileError as error:
        return error.problems
    return []


def _accepted_values(name, settings):
    """For each key, what passes of: its value, the choices and bounds that a refusal names, and
    what the board file has in a comment."""
    board, text = board_json(name), (DATA / "boards" / f"{name}.toml").read_text(encoding="utf-8")
    found = {}
    for key, value in settings.items():
        if key == "drive.protocol":
            continue
        tries = [value] * (value is not None) + [True, False] * isinstance(value, bool)
        refusal = " ".join(_problems(with_key(board, key, {"?": 0})))
        for words in re.findall(r"one of ([^;]*)|from (-?[\d.]+) to (-?[\d.]*\d)", refusal):
            tries += [_number_or_word(word) for word in re.findall(r"[\w.-]+", " ".join(words))]
        for line in re.findall(rf"(?m)^# ({key.rpartition('.')[2]} = .*)", text):
            tries += tomllib.loads(line).values()
        unique = {json.dumps(each): each for each in tries}.values()
        found[key] = [each for each in unique if not _problems(with_key(board, key, each))]
    return {key: values for key, values in found.items() if values}


def _number_or_word(word):
    return json.loads(word) if re.fullmatch(r"-?\d+(\.\d+)?", word) else word


def _examples():
    """The Python in the docs that needs no serial port and no picture file."""
    pages = {}
    for page in ("api", "pc-tool", "simulator"):
        text = (paths.LIB.parent / "docs" / f"{page}.md").read_text(encoding="utf-8")
        pages[page] = text.partition("```python\n")[2].partition("```")[0]
    return pages


def _write(name, table):
    """One entry a line."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    (DATA / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main():
    shutil.rmtree(DATA, ignore_errors=True)
    shutil.copytree(paths.BOARDS, DATA / "boards")
    for folder in ("board-json", "settings-json"):
        (DATA / folder).mkdir()
    configs, keys, fields = {}, {}, {}
    for name in boards.shipped():
        board = boards.load(name).for_simulator()
        (DATA / "board-json" / f"{name}.json").write_bytes(build.files(board)["board.json"])
        with Simulator(board) as sim:
            configs[name] = config(sim.load("backlight").open(wait=False))
    for chip in CHIPS:
        with Simulator(board_json(f"pico-{chip}")) as sim:
            bl = boot(sim)
            fields[chip] = bl.chips[0].names()
            for line in (
                *SETTINGS,
                f"current {CURRENT_MA.get(chip, 24)}",
                "fill 1000",
                "set 1 40000",
                "save",
            ):
                ask(sim, line)
            (DATA / "settings-json" / f"{chip}.json").write_bytes(sim.files["settings.json"])
            configs[f"saved-{chip}"] = config(bl)
            keys[chip] = replies(sim)
    with Simulator(board_json("pico-iw7023")) as sim:
        _write("device-functions.json", device_functions(sim))
    with Simulator(session_board()) as sim:
        boot(sim)
        _write("console.json", {"bench": bench_keys(sim)} | session(sim))
    values = {chip: _accepted_values(f"pico-{chip}", configs[f"pico-{chip}"]) for chip in CHIPS}
    _write("key-values.json", values)
    _write("examples.json", _examples())
    _write("config.json", configs)
    _write("reply-keys.json", keys)
    _write("register-names.json", fields)
    _write("tool-functions.json", tool_functions())
    _write("command-line.json", command_line())
    _write("frames.json", {str(b): frames.encode(FRAME_LEVELS, b, b).hex() for b in (8, 12, 16)})


if __name__ == "__main__":
    main()
