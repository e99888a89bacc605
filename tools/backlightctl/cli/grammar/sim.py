"""The commands that run a simulated board."""

from pathlib import Path
from typing import Any

from backlightctl.cli.grammar.shared import BOARD_HELP, add_command
from backlightctl.cli.grammar.values import positive, tcp_port


def add_commands(commands: Any) -> None:
    demo = add_command(commands, "sim_commands", "demo", "run the firmware against simulated chips")
    demo.add_argument(
        "board", metavar="BOARD", nargs="?", help=f"{BOARD_HELP} or of a chip; default: iw7032"
    )
    demo.add_argument("--out", metavar="DIR", type=Path, default=Path("out"), help="default: out")
    demo.add_argument("--picture", metavar="FILE", type=Path, help="default: a night skyline")
    demo.add_argument("--vcd", metavar="FILE", type=Path, help="write the timeline's waveforms")

    sim = add_command(commands, "sim_commands", "sim", "serve a simulated board, and inject faults")
    sim.add_argument("board", metavar="BOARD", help=f"{BOARD_HELP} or of a chip")
    where = sim.add_mutually_exclusive_group()
    where.add_argument("--terminal", action="store_true", help="the console in this terminal")
    where.add_argument("--link", metavar="PATH", type=Path, help="a fixed name for the port")
    where.add_argument(
        "--tcp", metavar="NUMBER", type=tcp_port, help="serve on localhost; 0 picks a free port"
    )
    sim.add_argument(
        "--inject",
        metavar="FAULT",
        action="append",
        default=[],
        help="a fault from power-on, such as 'open 0 3' or miso_low; may be repeated",
    )
    sim.add_argument("--vcd", metavar="FILE", type=Path, help="write waveforms from power-on")
    sim.add_argument(
        "--vcd-ms", metavar="MS", type=positive, default=1000, help="for how long; default: 1000"
    )
