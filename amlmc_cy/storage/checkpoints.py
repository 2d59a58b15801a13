"""Keeping a run in a file as it goes."""

import contextlib
import os
import shutil
import time

from ..alerts import warn
from ..control.run import Run
from ..reports.records import Report
from . import disk
from .locks import Lock

INTERVAL_SECONDS = 3.0
_WORK_PER_WRITE = 10  # a large file is written less often, so that writing takes a tenth of the time at most


class Checkpoint:
    """A context manager: while it is open, no other run can have the file."""

    def __init__(self, path: disk.Path) -> None:
        self.name = disk.checked_path("checkpoint", path)
        self._path = os.path.realpath(self.name)  # now, since the program may change its folder
        folder = os.path.dirname(self._path)
        special = os.path.exists(self._path) and not os.path.isfile(self._path)
        if special or not os.path.isdir(folder) or not os.access(folder, os.W_OK):
            raise ValueError(
                f"checkpoint {self.name!r} cannot be written; name a file in a folder that exists"
            )
        self._lock = Lock(self._path)
        self._draft = disk.draft_of(self._path, self._lock.name)
        self._due = time.perf_counter() + INTERVAL_SECONDS

    def __enter__(self) -> "Checkpoint":
        if not self._lock.acquire():
            raise ValueError(
                f"checkpoint {self.name!r} is in use by another run; "
                "wait for that to end, or name another file"
            )
        with contextlib.suppress(OSError):
            os.remove(self._draft)  # left by a run that was killed as it wrote
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def read(self) -> tuple[Report, Run] | None:
        """The saved result and its run. An empty file, such as `tempfile` makes, is a new checkpoint."""
        from . import documents  # msgspec and the records would slow every import of the package

        is_new = not os.path.exists(self._path) or not os.path.getsize(self._path)
        return None if is_new else documents.read(self._path)

    def keep_copy(self) -> str:
        """Copy the file as it stands to a name that is free, and return that name."""
        copy = f"{self._path}.old"
        while os.path.lexists(copy):
            copy += ".old"
        return shutil.copy2(self._path, copy)

    def due(self) -> bool:
        return time.perf_counter() > self._due

    def write(self, report: Report, run: Run) -> None:
        from . import documents

        started = time.perf_counter()
        try:
            disk.replace_file(self._path, documents.text_of(report, run), self._draft)
        except OSError as error:  # the run is worth more than its checkpoint
            warn(f"checkpoint {self.name!r} could not be written: {error}", RuntimeWarning)
        now = time.perf_counter()
        self._due = now + max(INTERVAL_SECONDS, _WORK_PER_WRITE * (now - started) * bool(INTERVAL_SECONDS))
