"""Lets the launcher see and stop workers that are threads of its own process, and lend them a folder."""

import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from beam_f0.io.scratch import Scratch

_listening: dict[str, "LocalProgress"] = {}


class LocalProgress:
    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        self.total_bytes = self.bytes_read = 0
        self.failure: Exception | None = None
        """Set when one worker fails, so that the others need not finish."""
        self.scratch = Scratch()
        """For workers on this machine, while the launcher listens."""
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return _find, (self.name,)

    @contextmanager
    def listening(self) -> Iterator["LocalProgress"]:
        folder = os.path.join(tempfile.gettempdir(), f"beam-f0-{self.name}")
        _listening[self.name], self.scratch = self, Scratch(folder)
        try:
            yield self
        finally:
            del _listening[self.name]
            shutil.rmtree(folder, ignore_errors=True)

    def advance(self, count: int) -> None:
        if self.failure:
            raise self.failure
        with self._lock:
            self.bytes_read += count


def _find(name: str) -> LocalProgress:
    return _listening.get(name) or LocalProgress()
