"""The `backlightctl` command. A command's modules load only when it runs, so it starts quickly."""

import importlib
import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from backlightctl.cli.parser import make_parser
from backlightctl.errors import ToolError

INTERRUPTED = 130  # as a shell reports SIGINT and SIGPIPE
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Progress must reach a pipe at once, and a name must not fail in a legacy code page.
        sys.stdout.reconfigure(line_buffering=True, errors="replace")
    args = make_parser().parse_args(argv)
    try:
        _spare_inputs(args)
        getattr(importlib.import_module(f"{__name__}.{args.module}"), args.command)(args)
    except KeyboardInterrupt:
        print(file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except ToolError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception as error:
        if args.traceback:
            raise
        return _fail(f"internal error: {error!r}; `backlightctl --traceback ...` shows where")
    return 0


def _spare_inputs(args: Namespace) -> None:
    def files(*names: str) -> list[str]:
        given = (getattr(args, name, None) for name in names)
        return [each for each in given if each and os.path.isfile(each)]

    inputs = files(
        "board", "picture", "base", "capture", "profile", "photograph", "outline", "video"
    )
    for output in files("out", "preview", "vcd", "lcd", "levels"):
        if any(os.path.samefile(output, each) for each in inputs):
            raise ToolError(f"{output} is an input of this command; give the output another name")


def _fail(message: str) -> int:
    for line in message.splitlines():
        print(f"backlightctl: {line}", file=sys.stderr)
    return 1
