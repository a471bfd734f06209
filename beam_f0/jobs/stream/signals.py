"""Small files by which a stream's workers tell the launcher, and each other, what a runner does not."""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from beam_f0.errors import DataError, JobError, errors_to_launcher, first_line
from beam_f0.io import paths, writing

PULSE = "pulse"
"""How often the source has been polled, and when. A restart from a checkpoint takes the count back."""
FAILURE = "failure"
"""What last stopped a source."""
SILENCE = "silence"
"""--stop-after-idle has run out. One step decides that, so that all partitions stop or none does."""
FLUSHED = "flushed"
"""The last result has been written."""

_REMOTE_PULSE = 1.5  # Seconds. GCS allows one write a second to a name.


class Signals:
    """Without a folder that everyone can reach, nothing is sent and nothing arrives.

    Pulses and failures are sent only if a launcher watches for them.
    """

    def __init__(self, folder: str | None, is_watched: bool = True) -> None:
        self._is_watched, self._pulsed = is_watched, 0.0
        self._prefix = folder and f"{folder.rstrip('/')}/.beam-f0-{uuid.uuid4().hex}-"

    def __bool__(self) -> bool:
        return bool(self._prefix)

    def check(self) -> None:
        """Fail now, rather than on a worker, if the folder plainly cannot be written to."""
        if self._prefix:
            writing.check_writable(self._prefix)

    def send(self, name: str, value: Any = True) -> None:
        if self._prefix:
            with writing.replacing(self._prefix + name) as file:
                file.write(json.dumps(value).encode())

    def read(self, name: str) -> Any:
        if self._prefix:
            # Beam's remote file systems each have errors of their own for a missing file.
            with suppress(Exception):
                return json.loads(paths.read_bytes(self._prefix + name))
        return None

    def pulse(self, polls: int) -> None:
        is_too_soon = paths.is_remote(self._prefix or "") and time.time() < self._pulsed + _REMOTE_PULSE
        if self._is_watched and not is_too_soon:
            self._pulsed = time.time()
            with suppress(DataError):  # The count does not depend on it.
                self.send(PULSE, [polls, time.time()])

    @contextmanager
    def failures(self) -> Iterator[None]:
        """Wraps a step, since a runner that restarts the job tells the launcher nothing."""
        with errors_to_launcher():
            try:
                yield
            except Exception as error:
                if self._is_watched:
                    with suppress(DataError):
                        self.send(FAILURE, str(error) if isinstance(error, JobError) else first_line(error))
                raise

    def clear(self) -> None:
        for name in (PULSE, FAILURE, SILENCE, FLUSHED) if self._prefix else ():
            paths.remove(f"{self._prefix}{name}")
