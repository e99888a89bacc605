"""`show`, `play` and `follow`: local dimming on the PC, and the result to the board."""

from argparse import Namespace
from contextlib import ExitStack, suppress
from typing import Self

from rich import progress
from rich.console import Console

from backlightctl import dimming
from backlightctl.cli.panel import given_grid, left_readable, lit_status, window_if_asked
from backlightctl.cli.port_commands import connect
from backlightctl.dimming import follower
from backlightctl.dimming.outputs import check_output
from backlightctl.dimming.profile import ASSUMED
from backlightctl.dimming.zones import Dimmer
from backlightctl.errors import ToolError
from backlightctl.replies import Status

_PREVIEW_GRID = (16, 16)
_LOG_EVERY_S = 5  # when the progress cannot be redrawn in place


def show(args: Namespace) -> None:
    asked = {"preview": args.preview, "LCD picture": args.lcd, "levels": args.levels}
    outputs = {what: path for what, path in asked.items() if path}
    for what, path in outputs.items():
        check_output(path, what)
    if args.preview and args.lcd and args.preview.resolve() == args.lcd.resolve():
        raise ToolError("--preview and --lcd name the same file")
    picture = dimming.load_picture(args.picture, peak_nits=args.peak_nits)
    profile, grid = _profile(args), given_grid(args)
    alone = not args.port and (args.preview or (grid and (outputs or args.window)))

    with ExitStack() as stack:
        board = None if alone else stack.enter_context(connect(args))
        if board:
            status = lit_status(board)
            if grid not in (None, own := (status["rows"], status["cols"])):
                raise ToolError(
                    f"the board has {own[0]}x{own[1]} zones; leave out --zones and --board, "
                    "which are for use without one"
                )
            grid = own
        rows, cols = grid or profile.grid or _PREVIEW_GRID
        levels = dimming.zone_levels(
            picture, rows, cols, args.algorithm, strength_percent=args.strength, profile=profile
        )
        window = stack.enter_context(window_if_asked(args))
        figures = _write(args, picture, levels, profile)
        if board and window:
            stack.enter_context(left_readable(board, status))
        if window:
            window.draw_still(dimming.lcd_picture(picture, levels, profile=profile))
        if board:
            board.show(levels)
        print(f"{rows} x {cols} zones, {args.algorithm}; modelled {figures}")
        for path in outputs.values():
            print(f"wrote {path}")
        if window:
            window.wait()


def _write(
    args: Namespace, picture: dimming.Light, levels: dimming.Levels, profile: dimming.Profile
) -> dimming.Figures:
    if args.lcd:
        dimming.write_lcd(args.lcd, picture, levels, profile=profile)
    if args.levels:
        dimming.write_levels(args.levels, levels)
    if args.preview:
        caption = args.algorithm + (
            f" at strength {args.strength:g}" if args.strength < 100 else ""
        )
        return dimming.write_preview(args.preview, picture, levels, caption, profile=profile)
    return dimming.measure(picture, levels, profile=profile)


def play(args: Namespace) -> None:
    if not args.video.exists():  # said before the board is looked for
        raise ToolError(f"there is no file {args.video}")
    profile = _profile(args)
    last, streamed = dimming.Progress(0, None, 0, 0), False
    with connect(args) as board, _StatusLine() as line, ExitStack() as stack:
        status = lit_status(board)
        bits = _bits(args, status)
        window = stack.enter_context(window_if_asked(args))
        if window:  # a file that is refused changes nothing
            stack.enter_context(left_readable(board, status, only_if=lambda: streamed))
        board.events()

        def send(levels: dimming.Levels) -> None:
            nonlocal streamed
            streamed = True
            board.stream(levels, bits)
            if window:
                window.poll()

        def report(now: dimming.Progress) -> None:
            nonlocal last
            last = now
            line.update(_said(now), now.position_s, now.duration_s)
            line.say(*board.events())

        last = dimming.play(
            args.video,
            status["rows"],
            status["cols"],
            send,
            algorithm=args.algorithm,
            progress=report,
            strength_percent=args.strength,
            profile=profile,
            peak_nits=args.peak_nits,
            draw=window.draw if window else None,
            bits=bits,
            note=line.say,
        )
        board.timing()  # its answer shows that the board has read every frame
    print(_said(last))


def follow(args: Namespace) -> None:
    from backlightctl.dimming.screen import open_screen  # MSS is optional

    profile = _profile(args)
    said = "no frames sent"
    with open_screen(args.monitor, args.region) as capture, connect(args) as board:
        status = lit_status(board)
        dimmer = Dimmer(status["rows"], status["cols"], args.algorithm, args.strength, profile)
        bits = _bits(args, status)
        board.events()
        reports = follower.follow(
            capture,
            dimmer,
            lambda levels: board.stream(levels, bits),
            lambda: board.command("get 0"),
            args.fps,
        )
        # Ctrl-C is the usual way to stop.
        with left_readable(board, status), _StatusLine() as line, suppress(KeyboardInterrupt):
            for pace in reports:
                said = (
                    f"{pace.rate_hz:.1f} frames a second, delay {1000 * pace.delay_s:.0f} ms; "
                    f"{pace.sent} frames sent, {pace.dropped} dropped"
                )
                line.update(said, pace.elapsed_s, args.seconds)
                line.say(*board.events())
                if args.seconds and pace.elapsed_s >= args.seconds:
                    break
    print(said)


class _StatusLine:
    """Progress on stderr: redrawn in place on a terminal, and elsewhere a line now and then."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("starting", total=None)
        self._logged_s = 0.0

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._bar.stop()

    def update(self, text: str, position_s: float, duration_s: float | None) -> None:
        self._bar.update(self._task, completed=position_s, total=duration_s, description=text)
        if not self._console.is_terminal and position_s - self._logged_s >= _LOG_EVERY_S:
            self._logged_s = position_s
            self.say(text)

    def say(self, *lines: str) -> None:
        for line in lines:
            self._console.print(line, markup=False, highlight=False, soft_wrap=True)


def _profile(args: Namespace) -> dimming.Profile:
    return dimming.load_profile(args.profile) if args.profile else ASSUMED


def _bits(args: Namespace, status: Status) -> int:
    return int(args.bits or (12 if status["bits"] <= 12 else 16))


def _said(now: dimming.Progress) -> str:
    length = f" of {_minutes(now.duration_s)}" if now.duration_s else ""
    damaged = f", {now.damaged} damaged and skipped" if now.damaged else ""
    counts = f"{now.shown} frames sent, {now.dropped} dropped{damaged}"
    return f"{_minutes(now.position_s)}{length}: {counts}"


def _minutes(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))
