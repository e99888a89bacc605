"""The other register maps that the iW7032's §12.1 allows, for the model's `fields` switch.

The table's text keeps each register's fields in order, and has lost their columns. A layout
has the form of a board file's `drive.fields`. Join those of different registers with `|`.
"""

from itertools import combinations_with_replacement

from backlightctl.errors import ToolError
from backlightctl.sim.models.iw7032 import Model

Layout = dict[str, list[int]]

# Each register's guessed fields from the lowest up, and the bits that the prose leaves them.
ROWS = {
    0x000: (("led_temp_comp", "temp_trk_en", "dim_mode"), range(10)),
    0x050: (("vsync_cfg", "scan_duty", "tv_mode"), range(10)),
    0x051: (("pwm_freq",), range(10)),
    0x0A0: (("lum_trk_en", "otf_apt_en", "apt_sw_en"), range(10)),
    0x0A2: (("siset",), range(8)),
    0x0A3: (("pwm_mdl_cfg", "apt_sw_cfg", "auto_rcv_en", "lu_c1"), range(1, 10)),
    0x100: (("init_done", "cali_done"), range(3, 10)),
    0x104: (("ch_en", "led_short_idx"), range(10)),
    0x105: (("idac1", "idac2"), range(10)),  # and likewise up to 0x114
    0x115: (("led_open_idx",), range(10)),
    0x116: (("vdac1",), range(10)),
    0x117: (("vdac2",), range(10)),
    0x129: (("vdac_ld", "ld_vdac_ld"), range(10)),
    0x12A: (("vdac_sc", "ld_vdac_sc"), range(10)),
}
GUESSED = {name: address for address, (names, _) in ROWS.items() for name in names}


def layouts(address: int) -> list[Layout]:
    """Every way in which one register's fields fit in their order, the usual one included."""
    return [_layout(lows) for lows in _arrangements(address)]


def places(name: str) -> list[int]:
    """The other lowest bits that a field can have."""
    usual, _ = _piece(name)
    return sorted({lows[name] for lows in _arrangements(GUESSED[name])} - {usual})


def moved(name: str, low: int) -> Layout:
    """One field at another lowest bit. Its neighbours give way as little as they can."""
    if low not in places(name):
        raise ToolError(f"{name} cannot move to bit {low}; it can to {places(name)}")
    fitting = [lows for lows in _arrangements(GUESSED[name]) if lows[name] == low]
    return _layout(min(fitting, key=lambda lows: sum(abs(lows[n] - _piece(n)[0]) for n in lows)))


def swapped(first: str, second: str) -> Layout:
    """Two fields of one width in each other's places, against the table's order."""
    if _piece(first)[1] != _piece(second)[1] or GUESSED[first] != GUESSED[second]:
        raise ToolError(f"{first} and {second} must share a register and a width")
    return _layout({first: _piece(second)[0], second: _piece(first)[0]})


def _piece(name: str) -> tuple[int, int]:
    """The usual lowest bit and the width of the part of a field that is guessed."""
    if name not in GUESSED:
        raise ToolError(f"{name} is not a guessed field; those are {', '.join(GUESSED)}")
    return next((low, n) for home, low, n in Model.FIELDS[name].pieces if home == GUESSED[name])


def _arrangements(address: int) -> list[dict[str, int]]:
    names, bits = ROWS[address]
    widths = [_piece(name)[1] for name in names]
    packed = [bits.start + sum(widths[:n]) for n in range(len(names))]
    return [
        {name: low + shift for name, low, shift in zip(names, packed, shifts, strict=True)}
        for shifts in combinations_with_replacement(range(len(bits) - sum(widths) + 1), len(names))
    ]


def _layout(lows: dict[str, int]) -> Layout:
    layout: Layout = {}
    for name, new in lows.items():
        if name.startswith("idac"):
            for n in range(16):
                layout[f"idac{2 * n + int(name[-1])}"] = [0x105 + n, new, 4]
        else:
            layout[name] = [
                number
                for home, low, width in Model.FIELDS[name].pieces
                for number in (home, new if home == GUESSED[name] else low, width)
            ]
    return layout
