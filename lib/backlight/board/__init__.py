"""Checks a board file, on the PC and on the device, and plans how to drive it.

`check` returns the settings, by dotted key with the defaults filled in, and a plan: the
register values and timing that follow from them. Nothing here touches hardware.
"""

from backlight import loader
from backlight.board import keys, kinds, mcu, zones
from backlight.board.kinds import Refusal
from backlight.board.pace import pace_of
from backlight.errors import BoardError, Error
from backlight.ports.timing import SYSTEM_HZ, spi_hz

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CHIPS_TABLES = ("pins", "drive", "supply", "vsync")  # those to which a chip adds keys


def check(
    board: Any, changes: dict[str, Any] | None = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return (settings, plan), or raise BoardError with every problem that can be found.

    `changes` are settings made while running. None among them is no change.
    """
    if type(board) is not dict:
        raise BoardError(["board: must be a table of keys"])
    problems: list[str] = []
    known = keys.common()
    fixed: tuple[str, ...] = keys.FIXED
    chip = known["chip"][0](board.get("chip"))
    if chip:
        rules = loader.load("chips." + keys.CHIPS[chip])
        known.update(rules.keys(chip))
        fixed += rules.FIXED

    given = kinds.flatten(board, known)
    if changes:
        _change(given, changes, known, fixed)
    if not chip:  # without it there is no telling which of these are right
        for key in list(given):
            if key == "count" or (key not in known and key.partition(".")[0] in _CHIPS_TABLES):
                del given[key]
    cfg = kinds.read(given, known, problems)
    kinds.refuse_unknown(given, known, problems)
    for key, default in (("pins.fault", None), ("vsync.edge", "rising")):
        if key not in known:
            cfg[key] = default
    _choose_port(cfg, problems)
    mcu.check_pins(cfg, given, problems)

    plan: dict[str, Any] = {"clocks": [], "scale": 1}
    if chip:
        first = (rules.channels, zones.place_zones, zones.check_trim, _generated_rate)
        for rule in first + rules.RULES + (_bus_rate, _fit):
            try:
                rule(cfg, plan)
            except Refusal as refusal:
                problems.append("%s: %s" % refusal.args)
            except BoardError as error:
                problems += error.problems
            except KeyError:  # it needs something that is already among the problems
                if not problems:
                    raise
    if problems:
        raise BoardError(sorted(problems), cfg)
    # While this stays the same, settings can change with no restart.
    vsync = [cfg["vsync." + key] for key in ("hz", "edge", "jitter_percent", "interrupt")]
    plan["shape"] = (
        vsync,
        plan["frame"],
        plan["clocks"],
        plan["wires"].max_hz,
        plan["zone_of"],
        plan.get("restart"),
    )
    return cfg, plan


def _change(given: dict[str, Any], changes: dict[str, Any], known: Any, fixed: Any) -> None:
    for key, value in changes.items():
        if key not in known:
            advice = loader.load("board.advice")
            raise Error("unknown", "there is no setting " + advice.unknown_setting(key, known))
        if key in fixed or key.partition(".")[0] + "." in fixed:
            raise Error("fixed", "%s can be changed only in the board file" % key)
        if value is None:
            continue
        if key in ("zones.map", "zones.unused") and "zones.cols" not in given:
            message = "%s can be changed only if the board file gives zones.cols"
            raise Error("fixed", message % key)  # or the number of zones could change with it
        given[key] = value


def _choose_port(cfg: dict[str, Any], problems: list[str]) -> None:
    if "mcu" not in cfg:
        return
    rp2 = cfg["mcu"] in SYSTEM_HZ
    for key, rp2_only, other in (("port", "pio", "spi"), ("vsync.interrupt", "hard", "soft")):
        if key in cfg and cfg[key] is None:
            cfg[key] = rp2_only if rp2 else other
        elif cfg.get(key) == rp2_only and not rp2:
            problems.append(
                '%s: the %s has no "%s"; give "%s"' % (key, cfg["mcu"], rp2_only, other)
            )
            del cfg[key]


def _generated_rate(cfg: dict[str, Any], _plan: dict[str, Any]) -> None:
    hz = cfg["vsync.hz"]
    if cfg["vsync.source"] == "generated" and type(hz) is not int:  # as machine.PWM takes it
        raise Refusal(
            "vsync.hz", "a generated VSYNC is a whole number of Hz; the nearest is %d" % round(hz)
        )


def _bus_rate(cfg: dict[str, Any], plan: dict[str, Any]) -> None:
    wires = plan["wires"]
    if cfg["drive.bus_hz"] is not None:
        if wires.self_clocked:
            raise Refusal("drive.bus_hz", "leave it out; this line code has one exact rate")
        if cfg["drive.bus_hz"] > wires.max_hz:
            raise Refusal(
                "drive.bus_hz",
                "the chip cannot do %d Hz; the nearest is %d Hz"
                % (cfg["drive.bus_hz"], wires.max_hz),
            )
        wires.max_hz = cfg["drive.bus_hz"]
    if wires.self_clocked and cfg["port"] == "spi":
        made = spi_hz(wires, cfg["mcu"])
        if abs(made - wires.max_hz) > wires.max_hz / 50:
            raise Refusal(
                "port",
                "SPI cannot make %d half-bits a second; the nearest is %d" % (wires.max_hz, made),
            )
    plan["pace"] = pace_of(cfg, wires)


def _fit(cfg: dict[str, Any], plan: dict[str, Any]) -> None:
    """A frame, and the longest register traffic after it, must end before the next VSYNC."""
    pace, delay = plan["pace"], plan["delay_us"]
    hz, jitter = cfg["vsync.hz"], cfg["vsync.jitter_percent"]
    burst = plan["burst_us"] = pace.duration_us(plan["frame"])
    traffic = pace.duration_us(plan.pop("traffic")) + pace.reaction_us
    window = int(1e4 * (100 - jitter) / hz + 0.01)  # a whole number stays one in any precision
    plan["gap_us"] = window - delay - burst - pace.reaction_us
    over = delay + burst + traffic - window
    if over > 0:
        raise Refusal(
            "vsync.hz",
            "the frame does not fit: it starts %d us after VSYNC (%s), its burst takes %d us at "
            "%.3g MHz and register traffic %d us, but at %g Hz with %g %% jitter the next VSYNC "
            "can come after %d us. That is %d us too long"
            % (
                delay,
                plan["delay_key"],
                burst,
                pace.bit_hz / 1e6,
                traffic,
                hz,
                jitter,
                window,
                over,
            ),
        )
