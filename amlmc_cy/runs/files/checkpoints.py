"""Keeping a run in a file as it goes, and taking it up again."""

import os
import time
import warnings
from dataclasses import replace

from ...reports.records import Report
from ..run import Run
from . import documents
from .documents import Path

INTERVAL_SECONDS = 3.0


def _samples(run: Run) -> int:
    return sum(tally.moments.count for level in run.state.levels for tally in level.tallies)


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self._path = documents.checked_path("checkpoint", path)
        folder = os.path.dirname(os.path.realpath(self._path))
        if os.path.isdir(self._path) or not os.path.isdir(folder) or not os.access(folder, os.W_OK):
            raise ValueError(
                f"checkpoint {self._path!r} cannot be written; name a file in a folder that exists"
            )
        self._written = time.perf_counter()

    def resume(self, run: Run, any_seed: bool) -> Run:
        """The saved run, if there is one that is further on. A file of any other run is refused."""
        if not os.path.exists(self._path):
            return run
        saved = documents.read(self._path)[1]
        differences = {
            "problem": not documents.same_problem(saved, run),
            f"seed ({saved.seed})": not any_seed and saved.seed != run.seed,
            f"approximation or precision ({', '.join(map(str, saved.candidates))})": saved.candidates
            != run.candidates,
            f"uniforms ({saved.uniforms!r})": saved.uniforms != run.uniforms,
        }
        for what, differs in differences.items():
            if differs:
                raise ValueError(
                    f"checkpoint {self._path!r} is from a run with a different {what}, and was left as it "
                    "is; pass the same arguments, or name another file"
                )
        if _samples(saved) < _samples(run):
            return run
        return replace(saved, source=run.source, description=None).aimed(run.goal)

    def due(self) -> bool:
        return time.perf_counter() - self._written > INTERVAL_SECONDS

    def write(self, report: Report, run: Run) -> None:
        try:
            documents.write(report, run, self._path)
        except OSError as error:  # the run is worth more than its checkpoint
            warnings.warn(
                f"checkpoint {self._path!r} could not be written: {error}", RuntimeWarning, stacklevel=2
            )
        self._written = time.perf_counter()
