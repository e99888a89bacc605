"""The commands that talk to a board."""

from typing import Any

from backlightctl.cli.grammar.shared import add_command, add_link
from backlightctl.cli.grammar.values import positive


def add_commands(commands: Any) -> None:
    send = add_command(
        commands, "port_commands", "send", "run a console command and print the reply"
    )
    send.add_argument(
        "words", metavar="COMMAND", nargs="+", help="such as `fill 50%%`; `-` reads one a line"
    )
    send.add_argument("--follow", action="store_true", help="then print events until Ctrl-C")
    add_link(send)

    status = add_command(
        commands, "port_commands", "status", "show the board's state, faults and timing"
    )
    status.add_argument("--json", action="store_true", help="as JSON; with --watch, one a line")
    status.add_argument("--watch", action="store_true", help="live, with the zones, until Ctrl-C")
    status.add_argument(
        "--interval", metavar="S", type=positive, default=0.5, help="for --watch; default: 0.5"
    )
    add_link(status)

    bench = add_command(commands, "port_commands", "bench", "have the board measure its own speed")
    bench.add_argument("--json", action="store_true", help="as JSON")
    add_link(bench)
