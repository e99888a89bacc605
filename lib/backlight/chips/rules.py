"""Rules that more than one chip's board has."""

from backlight.board.kinds import Refusal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.board.plan import Plan, Settings

TRANSIENT = True


def current_keys(cfg: Settings) -> list[str]:
    """The keys that set a current. That of the mode in use comes last."""
    if cfg["drive.scan_current_ma"] is None:
        return ["drive.current_ma"]
    keys = ["drive.scan_current_ma", "drive.current_ma"]
    if cfg["drive.mode"] == "scan":
        keys.reverse()
    return keys


def registers(cfg: Settings) -> list[tuple[str, str | int, int]]:
    """Each entry of `[drive.registers]`: its key, its address or field name, and its value.

    A table has no order on the device. Addresses come first, rising, and then the fields.
    """
    addresses, fields = [], []
    for name, value in (cfg["drive.registers"] or {}).items():
        key, word = "drive.registers.%s" % name, str(name).lower()
        if type(value) is not int or not 0 <= value < 1 << 32:
            raise Refusal(key, "give a whole number from 0 up, such as 57 or 0x39")
        if not word[:1].isdigit():
            fields.append((key, word, value))
        elif word.startswith("0x") and word[2:] and not word[2:].strip("0123456789abcdef"):
            addresses.append((key, int(word, 16), value))
        else:
            raise Refusal(key, 'write an address in hexadecimal, such as "0x0a3"')
    found: list[tuple[str, str | int, int]] = []
    for entries in (addresses, fields):
        for entry in sorted(entries, key=lambda each: each[1]):
            if found and found[-1][1] == entry[1]:
                raise Refusal(entry[0], "is the same as " + found[-1][0])
            found.append(entry)
    return found


def plain_delay(cfg: Settings, plan: Plan) -> None:
    plan.delay_us, plan.delay_key = cfg["drive.delay_us"], "drive.delay_us"


def supply(cfg: Settings, plan: Plan) -> None:
    """The loop needs a polarity and a range, and is off without them."""
    keys = ("supply.polarity", "supply.min_code", "supply.max_code")
    missing = [key for key in keys if cfg[key] is None]
    if len(missing) == len(keys):
        return
    if missing:
        raise Refusal(missing[0], "missing; the supply loop needs polarity, min_code and max_code")
    low, high, start = cfg["supply.min_code"], cfg["supply.max_code"], cfg["supply.start_code"]
    if low >= high:
        raise Refusal("supply.max_code", "%d must be above supply.min_code, %d" % (high, low))
    if start is not None and not low <= start <= high:
        raise Refusal(
            "supply.start_code", "%d is outside the range from %d to %d" % (start, low, high)
        )
