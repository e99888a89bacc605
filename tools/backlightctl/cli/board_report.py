"""What `check` says about a board file."""

from typing import Any

from backlightctl.boards import Board
from backlightctl.cli.text import table


def summary(board: Board) -> str:
    cfg, plan = board.settings, board.plan
    channels = cfg["count"] * plan.channels
    mode = "local dimming"
    if cfg["drive.mode"] == "scan":
        mode = f"scanning at {plan.scan_duty_percent:.4g} %"
    current = "not known"
    if plan.current_ma is not None:
        current = f"{plan.current_ma:.4g} mA (limit {cfg['limits.max_current_ma']:g} mA)"
    facts = [
        ("Chips", f"{cfg['count']} x {cfg['chip']} on an {cfg['mcu']}, {cfg['port']} port"),
        ("Zones", f"{cfg['zones.rows']} x {cfg['zones.cols']}, from {channels} channels"),
        ("Current", current),
        ("Dimming", f"{mode}, PWM {plan.pwm_hz:.5g} Hz" if plan.pwm_hz else mode),
        ("VSYNC", f"{cfg['vsync.hz']:g} Hz, {cfg['vsync.source']}"),
        ("Bus", f"{plan.pace.bit_hz / 1e6:.5g} MHz"),
    ]
    if board.needs:
        facts.append(("Memory", str(board.needs)))
    parts = [f"{board.name}: ok", table(facts, indent="  "), "", _budget(cfg, plan)]
    parts += [f"\n{line}" for line in warnings(board)]
    if board.made_up:
        parts.append(
            "\nIts protocol description is made up: sim and demo take it, "
            "and build, deploy and image refuse it."
        )
    return "\n".join(parts)


def warnings(board: Board) -> list[str]:
    return [f"warning {key}: {message}" for key, message in sorted(board.plan.warnings.items())]


def _budget(cfg: dict[str, Any], plan: Any) -> str:
    period_us = round(1e6 / cfg["vsync.hz"])
    parts = [
        (f"Wait after VSYNC ({plan.delay_key})", plan.delay_us),
        ("The frame's burst", plan.burst_us),
        ("Allowed for the port to react", plan.pace.reaction_us),
        ("Free for register traffic", plan.gap_us),
    ]
    jitter_us = period_us - sum(us for _, us in parts)
    parts.append((f"Kept for {cfg['vsync.jitter_percent']:g} % of VSYNC jitter", jitter_us))
    rows = [
        (name, f"{us:.0f} us", f"{us / period_us:.1%}", "#" * round(20 * us / period_us))
        for name, us in parts
    ]
    return f"Timing budget for a period of {period_us} us, as calculated\n" + table(
        rows, right=(1, 2), indent="  "
    )
