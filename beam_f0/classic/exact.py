"""Exact counting by keeping every value."""

from collections.abc import Iterable
from typing import Any, Self

from beam_f0.classic.encodings import encoding, encodings
from beam_f0.hashing.hasher import DEFAULT_SEED, Hasher
from beam_f0.kernel.constants import Hashes
from beam_f0.sketches import wire
from beam_f0.sketches.base import Sketch
from beam_f0.sketches.estimate import Estimate, exactly
from beam_f0.sketches.sample_decoding import records
from beam_f0.sketches.sample_encoding import record

_ENTRY_BYTES = 90  # A slot in the set and the header of a bytes object.


class KeepsValues(Sketch):
    """A sketch that has no use for hashes, and so none for a seed."""

    __slots__ = ()
    _TAKES_HASHES = False

    def _exact_up_to(self) -> int:
        return 2**32

    def _add_hashes(self, hashes: Hashes) -> None:
        if len(hashes):
            raise TypeError(f"{type(self).__name__} needs the values themselves, not their hashes")

    @staticmethod
    def _check_seed(seed: int) -> None:
        if seed != DEFAULT_SEED:
            raise wire.damaged("it has a seed, which its kind does not take")


class Exact(KeepsValues, kind=22):
    """Keeps every distinct value, so its memory grows with the count.

    Example:
        count = f0.Exact.of(["ann", "bo", "ann"]).estimate()
    """

    __slots__ = ("_bytes", "_records")

    def __init__(self) -> None:
        self._start(Hasher())
        self._records: set[bytes] = set()
        self._bytes = 0

    def add(self, value: Any) -> None:
        self._keep(filter(None, [encoding(value)]))

    def update(self, values: Iterable[Any]) -> None:
        for block in encodings(values):
            self._keep(block)

    def _keep(self, stored: Iterable[bytes]) -> None:
        new = set(stored) - self._records
        self._records |= new
        self._bytes += sum(map(len, new))

    def _settings(self) -> dict[str, Any]:
        return {}

    def _memory(self) -> int:
        return self._bytes + _ENTRY_BYTES * len(self._records) + 400

    def _merge(self, other: Self) -> None:
        self._keep(other._records)

    def _estimate(self, confidence: float) -> Estimate:
        return exactly(len(self._records))

    def _write(self) -> bytes:
        return wire.varint(self._bytes) + b"".join(sorted(self._records))

    @classmethod
    def _read(cls, reader: wire.Reader, seed: int) -> Self:
        cls._check_seed(seed)
        sketch, content = cls(), reader.take(reader.varint("size of values", 0, 2**63))
        sketch._keep(record(kind, bytes(payload)) for kind, payload in records(content))
        return sketch
