"""What the WH5097D's rules add to a plan."""

from backlight.board.plan import Plan

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from backlight.ports.bus import Step

    Field = tuple[int, int, int, tuple[int, ...]]  # register, lowest bit, mask, and any codes


class Wh5097dPlan(Plan):
    # From the description: see compiler.py, and codec.py for the layout of the first four
    canvas: bytes  # every packet, with its constants in place
    shapes: array[int]
    tables: array[int]
    places: array[int]
    steps: list[Step]  # for ASSIGN, WRITE and READ
    reply: tuple[int, int, int, int]  # on the bus: its first bit and length, and its data's
    write_bits: tuple[int, int]  # of that packet's register and data
    first: int  # chip 0's address
    everyone: int  # the broadcast address, as a chip's number
    assigns: int  # packets that address the chain
    spare: bool  # there is an address for one chip more
    bits: int  # of a level's PWM code
    width: int  # of a level
    per_packet: int  # chips
    flags: list[Field]  # open, short and over_temperature
    voltages: list[Field]  # or none
    count_mv: float
    dos: int | None  # the level with which Dos asks for more voltage
    from_zero: bool  # a current code counts from 0 mA, and not from the bottom of its range
    top: int  # the highest current code
    in_level: tuple[int, ...]  # its lowest bit in a level, if it travels there
    raw: list[list[list[int]]]  # [register, word]: before addressing, and before and after settings
    clear: list[list[int]]  # the same, to clear faults
    fixed: dict[int, int]  # by register, the bits that are set beside its fields
    masks: dict[int, int]  # by register, the bits that must read back: none if it is write-only
    order: list[int]  # of the registers at start-up. The last has `enable`.
    ranged: int  # the register with `current_range`
    off: int  # the word for the last register, with every field at its first value

    # From the settings
    multiplier: int  # these two are places
    range: int
    rows: int  # that scan
    currents: bytes  # each sink's place. It repeats along the chain.
    target_mv: float
    words: dict[int, array[int]]  # by register, for each chip
    beside: array[int]  # for each channel the bits beside its PWM code, if levels are reworked
    unlisted: list[list[int]]  # [register, word], from [drive.registers]
