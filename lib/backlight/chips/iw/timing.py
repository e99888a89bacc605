"""The iW chips' rules for the frame's transfers, and for the delays from VSYNC (§13, §14)."""

from array import array
from math import ceil

from backlight.board.kinds import Refusal
from backlight.board.zones import spread
from backlight.chips.iw.bus import LONGEST, bursts, command, transfer
from backlight.chips.iw.fields import Fields
from backlight.chips.iw.registers import CHIPS
from backlight.ports.bus import Wires

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Settings
    from backlight.chips.iw.plan import IwPlan

TRANSIENT = True


def bus(cfg: Settings, plan: IwPlan) -> None:
    chip, count = CHIPS[cfg["chip"]], cfg["count"]
    if len(cfg["pins.cs"]) != count:
        raise Refusal(
            "pins.cs",
            "has %d selects; give one for each of the %d chips in count"
            % (len(cfg["pins.cs"]), count),
        )
    by_bytes = plan.by_bytes = cfg["port"] == "spi" and chip.WORD % 8 != 0
    plan.wires = Wires(cfg["pins.cs"], (1 << count) - 1, 16e6, 30, reply=False)  # §13.3
    frame = bursts(0, 1 + chip.CHANNELS, by_bytes)
    plan.bursts = [(at, words, command(plan, at, True)) for at, words, _ in frame]
    plan.frame = []
    for each in range(count):
        for _, words, _ in frame:
            plan.frame += transfer(plan, each, words)
    # The gap after a frame must hold the longest request. For a fault to be found in time, the
    # gaps of 1/48 s must also hold three transfers for each chip.
    group = ceil(count / max(1, round(cfg["vsync.hz"] / 48)))
    plan.traffic = transfer(plan, 0, LONGEST)
    plan.traffic += transfer(plan, 0, 1 + by_bytes) * (3 * group - 1)


def delays(cfg: Settings, plan: IwPlan) -> None:
    """Both modes' delays, so that a change of mode need not work them out."""
    chip = CHIPS[cfg["chip"]]
    first, last = chip.LONGEST_DELAYS
    unit_us, slow = Fields(cfg, plan).count_us()
    # A delay must end within its frame, even on a chip whose clock runs slow.
    counts = int(1e6 / cfg["vsync.hz"] / unit_us / slow + 0.1)  # the same in any precision
    plan.longest_delay = min(last, counts - 1)
    found = []
    for scanning, prefix in enumerate(("drive.", "drive.scan_")):
        key = "drive.tsd0_us" if scanning and cfg["drive.tsd0_us"] is not None else "drive.td0_us"
        td0 = round(cfg[key] / unit_us)
        if td0 > first:
            message = "the chip cannot do %g us; the nearest is %d us"
            raise Refusal(key, message % (cfg[key], first * unit_us))
        delays = [td0]
        if scanning or cfg[prefix + "delays_us"] or cfg[prefix + "spread_us"]:
            delays = _spread(cfg, plan, prefix, key, unit_us)
        found.append((key, td0, array("H", delays)))
    plan.delays = found


def _spread(cfg: Settings, plan: IwPlan, prefix: str, name: str, unit_us: float) -> list[int]:
    """Each channel's td_dg, from one mode's list of delays or its spread. `name` is td0's key."""
    td0_us, span_us = cfg[name], cfg[prefix + "spread_us"]
    listed = cfg[prefix + "delays_us"]
    key = prefix + ("delays_us" if listed else "spread_us")
    if listed and span_us:
        raise Refusal(prefix + "spread_us", "has no meaning beside %s; give one or the other" % key)
    latest_us = int(plan.longest_delay * unit_us)
    if span_us is None:  # a scan follows the picture down the rest of the frame
        span_us = max(0, latest_us - td0_us)
    wanted = spread(cfg, plan, prefix + "delays_us", td0_us, span_us)
    codes = {each: round(each / unit_us) for each in set(wanted)}
    if min(codes) < td0_us:
        raise Refusal(key, "%g us is before %s, %g us" % (min(codes), name, td0_us))
    if max(codes) > td0_us and max(codes.values()) > plan.longest_delay:
        message = "a delay of %d us is past the frame's end; the nearest is %d us"
        raise Refusal(key, message % (max(codes), latest_us))
    return [codes[each] for each in wanted]
