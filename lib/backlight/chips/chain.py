"""What a daisy chain's answers say about its wiring."""

from backlight.errors import ChipError

TRANSIENT = True


def diagnose(count: int, answered: int, echoed: bool, level: int) -> list[ChipError]:
    """`answered` chips replied, the farthest first. After them came an echo of what we had
    sent, or else a steady `level`."""
    if echoed or answered > count:
        if answered == count:
            return []
        found = "%d" % answered if echoed else "more than %d" % (answered - 1)
        message = "the chain has %s chips, and count is %d; check count and the chips' links"
        return [ChipError("chain_length", None, message % (found, count))]
    if not answered:
        name = "high" if level else "low"
        message = "MISO stays %s; check the MISO wire, the clock, and the supply of chip %d"
        return [ChipError("miso_" + name, None, message % (name, count - 1))]
    if answered == count:
        message = "the chips answer, but nothing comes round the chain; check MOSI"
        return [ChipError("read_back", 0, message)]
    message = "the chain is broken at this chip; check its supply and its link to the next"
    return [ChipError("chip_missing", count - 1 - answered, message)]
