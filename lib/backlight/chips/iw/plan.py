"""What the iW chips' rules add to a plan.

An image is one chip's settings: the control word, the one-time and the user-mode registers.
Images are shared, so one is replaced and never changed.
"""

from array import array

from backlight.board.plan import Plan


class IwPlan(Plan):
    word: tuple[int, int, int]  # the bits of a code, of a word, and before a transfer's data
    command: tuple[int, int, int]  # as the register table has it
    blocks: tuple[tuple[int, int], ...]  # of an image, in its order
    current_bits: list[tuple[int, int]]  # the slot and the mask of iset, and of siset
    by_bytes: bool  # every transfer must be whole bytes, though the words are not
    bursts: list[tuple[int, int, int]]  # of one chip's frame: address, words, command
    moved: dict[str, tuple[int, ...]] | None  # the places that `drive.fields` gives
    named: array[int]  # an image with every bit set that belongs to a field

    asked: array[int]  # the image that the keys ask for, without the delays
    delays: list[tuple[str, int, array[int]]]  # by dim_mode: td0's key, td0, one td_dg or all
    longest_delay: int

    # After what is held off, and after `drive.registers`
    images: list[array[int]]  # each chip's, or one for all
    mask: array[int]  # the bits of an image that read back
    basis: list[int | None]  # what a calibration's results hold for: see limits.basis
    writes: dict[int, int]  # words by address, for what is in no image
    td0_us: float
    pwm_bits: int
    peak_ma: float
