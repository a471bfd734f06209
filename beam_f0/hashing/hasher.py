"""The hash function, applied to encoded values one at a time or a column at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beam_f0 import kernel
from beam_f0.kernel.constants import Hashes

DEFAULT_SEED = 9001
MAX_DEPTH = 64


class _Alias(int):
    """A tag that hashes as the number it equals, but that a hasher can tell from it with `is`."""


class Tag:
    """Kinds of value that must never equal one another. These numbers are part of the stored format.

    A tag is XORed into the seed, so that a tagged value differs from the `bytes` of its encoding.
    """

    PLAIN = 0  # int64, double, text and bytes, hashed as Apache DataSketches does
    INT64, DOUBLE = _Alias(PLAIN), _Alias(PLAIN)
    UINT64 = 1 << 32
    DECIMAL = 2 << 32
    DATE = 3 << 32
    TIME = 4 << 32
    TIMESTAMP = 5 << 32
    DURATION = 6 << 32
    UUID = 7 << 32
    SEQUENCE = 8 << 32
    SET = 9 << 32
    MAPPING = 10 << 32


class Hasher:
    """MurmurHash3 under one seed, giving 63-bit hashes."""

    __slots__ = ("seed",)
    _GIVES_COUPONS = False

    def __init__(self, seed: int = DEFAULT_SEED) -> None:
        self.seed = seed

    def one(self, tag: int, data: bytes) -> int:
        return kernel.active.hash_bytes(data, self.seed ^ tag, self._GIVES_COUPONS)

    def words(self, tag: int, words: NDArray[Any]) -> Hashes:
        """Hash each item of an array of 8-byte numbers."""
        out = np.empty(len(words), np.uint64)
        kernel.active.hash_words(np.ascontiguousarray(words), self.seed ^ tag, out, self._GIVES_COUPONS)
        return out

    def floats(self, words: NDArray[np.int64], is_int64: NDArray[np.bool_]) -> Hashes:
        """Hash words of which some are integers and the rest are the bits of doubles."""
        return self.words(Tag.PLAIN, words)

    def spans(self, tag: int, data: NDArray[Any], offsets: NDArray[Any]) -> Hashes:
        """Hash the bytes of `data` between each offset and the next."""
        out = np.empty(len(offsets) - 1, np.uint64)
        kernel.active.hash_spans(
            data.reshape(-1).view(np.uint8), offsets, self.seed ^ tag, out, self._GIVES_COUPONS
        )
        return out

    def records(self, tag: int, fields: list[NDArray[Any]]) -> Hashes:
        """Hash each row of some equally long arrays of 8-byte numbers."""
        rows = np.column_stack([field.view(np.uint64) for field in fields])
        return self.spans(tag, rows, np.arange(len(rows) + 1) * 8 * len(fields))


def deeper(depth: int) -> int:
    """The depth of the parts of a value at `depth`."""
    if depth >= MAX_DEPTH:
        raise ValueError(f"a value is nested more than {MAX_DEPTH} deep, or contains itself")
    return depth + 1
