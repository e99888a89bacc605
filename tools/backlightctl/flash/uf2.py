"""Read and write UF2 files, the format that a Pico's boot drive takes."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from backlightctl.errors import ToolError

FLASH_START = 0x1000_0000
PAGE_BYTES = 256
SECTOR_BYTES = 4096

# Family IDs: RP2350 datasheet §5.5.3.
RP2040 = 0xE48BFF56
ABSOLUTE = 0xE48BFF57
RP2350_ARM = 0xE48BFF59
RP2350_RISCV = 0xE48BFF5A

_BLOCK = struct.Struct("<8I476sI")
_MAGIC = (0x0A324655, 0x9E5D5157, 0x0AB16F30)
_NOT_MAIN_FLASH = 0x0001
_HAS_FAMILY = 0x2000


@dataclass(frozen=True)
class Block:
    address: int
    data: bytes
    family: int


@dataclass(frozen=True)
class Image:
    """`preamble` is the RP2350's leading absolute block (erratum RP2350-E10), or empty.

    That block is a download of its own that never completes, so it keeps its own numbering.
    """

    blocks: Sequence[Block]
    preamble: bytes = b""

    def read(self, address: int, size: int) -> bytes:
        """What the flash holds once the image is in it; 0xFF where the image has nothing."""
        flash = bytearray(b"\xff" * size)
        for block in self.blocks:
            offset = block.address - address
            if offset >= 0 and offset + len(block.data) <= size:
                flash[offset : offset + len(block.data)] = block.data
        return bytes(flash)


def pages(address: int, data: bytes, family: int) -> list[Block]:
    """Blocks that write `data`, a whole number of pages, at `address`."""
    return [
        Block(address + offset, data[offset : offset + PAGE_BYTES], family)
        for offset in range(0, len(data), PAGE_BYTES)
    ]


def fill_sectors(blocks: Iterable[Block], family: int) -> list[Block]:
    """Sort the blocks and complete every sector that they touch with blank pages.

    The RP2040's boot ROM works out which sectors it has erased from the block numbers, so
    a part-filled sector anywhere but at the end corrupts what follows (erratum RP2040-E14).
    """
    by_address = {block.address: block for block in blocks}
    sectors = sorted({address - address % SECTOR_BYTES for address in by_address})
    return [
        by_address.get(address) or Block(address, b"\xff" * PAGE_BYTES, family)
        for sector in sectors
        for address in range(sector, sector + SECTOR_BYTES, PAGE_BYTES)
    ]


def decode(data: bytes, name: str) -> Image:
    """Parse a UF2 file. `name` is for error messages."""
    if not data or len(data) % _BLOCK.size:
        raise ToolError(f"{name} is not a whole UF2 file: it has {len(data)} bytes")
    blocks, preamble, totals, skipped = [], b"", set(), 0
    for index, fields in enumerate(_BLOCK.iter_unpack(data)):
        magic0, magic1, flags, address, size, _, total, family, payload, magic2 = fields
        if (magic0, magic1, magic2) != _MAGIC:
            raise ToolError(f"{name} is not a UF2 file: block {index} has no UF2 marks")
        family = family if flags & _HAS_FAMILY else 0
        if index == 0 and family == ABSOLUTE and total == 2:
            preamble = data[: _BLOCK.size]
            continue
        totals.add(total)
        if flags & _NOT_MAIN_FLASH:
            skipped += 1
        elif size != PAGE_BYTES or address % PAGE_BYTES:
            raise ToolError(f"{name} is not for a Pico: block {index} is not one flash page")
        else:
            blocks.append(Block(address, payload[:size], family))
    if not blocks or totals != {len(blocks) + skipped}:
        raise ToolError(f"{name} is cut short or joined from several files; get it again")
    return Image(blocks, preamble)


def encode(image: Image) -> bytes:
    """Number the blocks as one download: the board restarts once it has them all."""
    total = len(image.blocks)
    return image.preamble + b"".join(
        _BLOCK.pack(
            *_MAGIC[:2],
            *(_HAS_FAMILY, block.address, len(block.data), number, total, block.family),
            block.data,
            _MAGIC[2],
        )
        for number, block in enumerate(image.blocks)
    )
