"""`backlightctl demo`: the firmware drives simulated chips, and their pins tell what it did."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from backlightctl import boards, dimming
from backlightctl.boards import Board
from backlightctl.cli.text import file_name
from backlightctl.client import Client
from backlightctl.demo.capture import Capture, Probe
from backlightctl.demo.poster import draw_poster
from backlightctl.errors import ToolError
from backlightctl.sim.link import VirtualLink
from backlightctl.sim.simulator import Simulator
from backlightctl.sim.vcd import Recorder

DEFAULT_CHIP = "iw7032"

_COMMANDS = ("version", "fill 25%", "set 0 100%", "get 0", "pattern checker 50%")
_START_S = 5
_SETTLE_PERIODS = 5


def choose_board(name: str | None) -> Board:
    """A board as `boards.load` takes it, or for a chip's name its longest bus or chain."""
    small = f"pico-{(name or DEFAULT_CHIP).lower()}"
    found = [each for each in boards.shipped() if each == small or each.startswith(f"{small}-x")]
    if name is not None and (not found or Path(name).is_file()):
        return boards.load(name)
    return max(map(boards.load, found), key=lambda board: board.settings["count"])


def run(
    board: Board,
    out: Path,
    *,
    picture_file: Path | None = None,
    vcd: Path | None = None,
    say: Callable[[str], None] = print,
) -> Capture:
    """Run the demo, write its PNG into the folder `out`, and return what the chips received."""
    cfg = board.settings
    picture = dimming.load_picture(picture_file) if picture_file else dimming.night_skyline()
    levels = dimming.zone_levels(picture, cfg["zones.rows"], cfg["zones.cols"])
    out.mkdir(parents=True, exist_ok=True)
    settle_ms = _SETTLE_PERIODS * 1000 / cfg["vsync.hz"]
    chips = f"{cfg['count']} x {cfg['chip']}"
    say(f"{board.name}: the firmware on a simulated {cfg['mcu']}, with {chips}")
    if board.made_up:
        say("Its wire protocol is a made-up example: real chips will not answer to it.")

    with Simulator(board.for_simulator()) as sim:
        sim.boot()
        client = Client(VirtualLink(sim, sim.usb))

        def command(line: str) -> None:
            reply = client.command(line)
            say("\n".join([f"> {line}", *reply.lines, f"ok {reply.text}".rstrip()]))

        _start(client, sim, say)
        for line in _COMMANDS:
            command(line)
        sim.run(settle_ms)

        probe = Probe(board, sim.bench, client.status()["bits"])
        with Recorder(sim.bench, vcd) if vcd else nullcontext():
            sim.run(settle_ms)
            say(f"> (a picture, as one binary frame of {levels.size} zone levels)")
            client.show(levels)
            sim.run(settle_ms)
        capture = probe.finish()
        command("timing")
        problems = [
            f"chip {each.chip}: {each.rule}: {each.detail}" for each in sim.panel.violations
        ]
        problems += [f"uncaught in the firmware: {error!r}" for error in sim.errors]

    path = out / f"demo-{file_name(board.name)}.png"
    draw_poster(board, picture, capture).save(path, optimize=True)
    say(f"\nAt the chips' pins: {capture.summary()}; {len(problems)} datasheet rules broken.")
    say(f"wrote {path}" + (f" and {vcd}" if vcd else ""))
    if problems:
        raise ToolError("\n".join(problems[:10]))
    return capture


def _start(client: Client, sim: Simulator, say: Callable[[str], None]) -> None:
    end_ns = sim.clock.now + _START_S * 1_000_000_000
    while (status := client.status())["state"] == "starting" and sim.clock.now < end_ns:
        sim.run(50)
    for event in sim.events:
        say(event)
    if status["state"] != "running":
        raise ToolError(f"the simulated panel did not start: its state is {status['state']}")
