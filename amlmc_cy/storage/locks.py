"""One live run for each checkpoint. The operating system holds the lock, so a killed run leaves none.

The lock is on a file beside the checkpoint, since the checkpoint itself is replaced each time it is written.
"""

import contextlib
import hashlib
import os

_PATIENCE = 0.25  # seconds; one who only asks whether the lock is held has it for an instant


class Lock:
    def __init__(self, path: str) -> None:
        import filelock  # here, so that a run without a file does not pay for the import

        folder, name = os.path.split(path)
        self.name = hashlib.sha256(os.fsencode(name)).hexdigest()[:15]  # the file's own may be too long
        self._path = os.path.join(folder, f".amlmc_cy-{self.name}.lock")
        self._lock = filelock.FileLock(self._path, timeout=_PATIENCE)

    def acquire(self) -> bool:
        with contextlib.suppress(TimeoutError):
            self._lock.acquire()
        return self._lock.is_locked

    def release(self) -> None:
        """The file goes while it is still locked. filelock retries if it has locked one that is gone."""
        if self._lock.is_locked:
            with contextlib.suppress(OSError):
                os.remove(self._path)
            self._lock.release()

    def is_held(self) -> bool:
        """Whether a run has the checkpoint."""
        try:
            return os.path.exists(self._path) and not self.acquire()
        finally:
            self.release()
