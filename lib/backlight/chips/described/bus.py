"""A described board's transfers as steps. Each select is one control line."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.chips.described.plan import DescribedPlan
    from backlight.ports.bus import Step


def steps(plan: DescribedPlan, transfers: list[tuple[int, bytes]]) -> list[Step]:
    """For (select, data) pairs. The first step ends any transfer that a reset has cut short."""
    idle = plan.wires.idle
    lead_ns, hold_ns, gap_ns = plan.waits_ns
    found = [(idle, 0, 0)]
    for chip, data in transfers:
        found.append((idle ^ 1 << chip, lead_ns, 8 * len(data)))
        if hold_ns:
            found.append((idle ^ 1 << chip, hold_ns, 0))
        found.append((idle, gap_ns, 0))
    return found


def to_all(plan: DescribedPlan, transfers: list[bytes]) -> list[tuple[int, bytes]]:
    return [(chip, data) for chip in range(len(plan.wires.lines)) for data in transfers]
