"""The pieces of the byte format: the checksummed frame, varints, and sets of numbers.

docs/reference/formats.md has the layout.
Nothing here uses floating point, so every machine writes the same bytes.
"""

import numpy as np
from numpy.typing import NDArray

from beam_f0 import kernel
from beam_f0.kernel.constants import Hashes
from beam_f0.kernel.numpy_merging import rice_shift

MAGIC = b"\xf0\x0f"
VERSION = 1
_HEADER_SIZE, _CHECKSUM_SIZE = 4, 4
INTACT = 0x2144DF1C
"""The CRC-32 of any bytes followed by their own CRC-32, and by no other four."""


def damaged(cause: str) -> ValueError:
    return ValueError(f"damaged sketch: {cause}")


def opening(kind: int, body: bytes) -> bytes:
    return b"%b%c%c%b" % (MAGIC, VERSION, kind, body)


def frame(kind: int, body: bytes) -> bytes:
    content = opening(kind, body)
    return content + kernel.active.crc32(content).to_bytes(_CHECKSUM_SIZE, "little")


def unframe(data: bytes) -> tuple[int, "Reader"]:
    """The kind of sketch and a reader of its body, once the frame is known to be whole."""
    if data[:2] != MAGIC:
        raise ValueError("these bytes are not a beam_f0 sketch")
    if len(data) < _HEADER_SIZE + _CHECKSUM_SIZE:
        raise damaged(f"it is cut short at {len(data)} bytes")
    if data[2] != VERSION:
        raise ValueError(
            f"the sketch has format version {data[2]} and this release reads version {VERSION}; "
            "it is damaged, or needs a later beam_f0"
        )
    if kernel.active.crc32(data) != INTACT:
        raise damaged("its checksum does not match, so it was cut or changed")
    return data[3], Reader(memoryview(data)[_HEADER_SIZE:-_CHECKSUM_SIZE])


def varint(number: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that more follow."""
    out = bytearray()
    while number >= 0x80:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)
    return bytes(out)


def number_set(ascending: Hashes, universe: int) -> bytes:
    """Distinct numbers below `universe`, in close to the fewest bits. Their count is not included."""
    if not len(ascending):
        return b""
    return kernel.active.rice_encode(ascending, rice_shift(len(ascending), universe))


def bit_set(bits: NDArray[np.bool_]) -> bytes:
    """How many bits are set, and the places of those or of the others, whichever are fewer."""
    count = int(np.count_nonzero(bits))
    rarer = np.flatnonzero(~bits if 2 * count > len(bits) else bits)
    return varint(count) + number_set(rarer.astype(np.uint64), len(bits))


class Reader:
    """Reads a body front to back, checking each size against the bytes left before it allocates."""

    __slots__ = ("_data", "_position")

    def __init__(self, data: memoryview) -> None:
        self._data, self._position = data, 0

    def varint(self, what: str, least: int, most: int) -> int:
        number = shift = 0
        for byte in self._data[self._position : self._position + 10]:
            number |= (byte & 0x7F) << shift
            shift += 7
            if byte < 0x80:
                if not least <= number <= most:
                    raise damaged(f"its {what} is {number}, outside {least} to {most}")
                self._position += shift // 7
                return number
        raise damaged(f"its {what} is unreadable")

    def number_set(self, count: int, universe: int) -> Hashes:
        if not count:
            return np.empty(0, np.uint64)
        shift = rice_shift(count, universe) if count <= universe else 0
        longest = (count * (shift + 1) + (universe >> shift)) // 8 + 1
        coded = self._data[self._position : self._position + longest]
        if count * (shift + 1) > 8 * len(coded):
            raise damaged(f"it has no room for the {count} entries that it claims")
        numbers = np.empty(count, np.uint64)
        used = kernel.active.rice_decode(coded, shift, numbers)
        if used < 0 or numbers.item(-1) >= universe:
            raise damaged("its entries are out of range")
        self._position += used
        return numbers

    def bit_set(self, what: str, size: int, least: int, most: int) -> NDArray[np.bool_]:
        count = self.varint(f"number of {what}", least, most)
        bits = np.full(size, is_mostly_set := 2 * count > size)
        bits[self.number_set(min(count, size - count), size)] = not is_mostly_set
        return bits

    def take(self, size: int) -> memoryview:
        if size > len(self._data) - self._position:
            raise damaged(f"it has no room for the {size} bytes that it claims")
        self._position += size
        return self._data[self._position - size : self._position]

    def finish(self) -> None:
        if self._position != len(self._data):
            raise damaged(f"{len(self._data) - self._position} bytes follow its end")
