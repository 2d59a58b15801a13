"""Which build of the kernels runs."""

import functools
import importlib.util
import os
import platform
import sys
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from . import core as portable
else:
    from .baseline import core as portable

ISAS = ("baseline", "avx2", "avx512")

# Raise this with any change to the streams or to the rounding of a path. Samples from two revisions
# come from different cheap terms, so they must never meet in one estimate.
REVISION = 4


class Build(NamedTuple):
    """Everything that decides the bits of a sample, given its plan and its key."""

    machine: str
    isa: str
    revision: int

    def __str__(self) -> str:
        return f"{self.isa} kernels of revision {self.revision} on {self.machine}"


def _choose(available: tuple[str, ...]) -> str:
    asked = os.environ.get("AMLMC_ISA", "").strip().lower() or available[-1]
    if asked in available:
        return asked
    message = f"AMLMC_ISA is {asked!r}, but this CPU runs only {', '.join(available)}; pick one, or unset it"
    if sys.argv[:1] == ["-m"] and {"amlmc_cy", "-mamlmc_cy"} & set(
        sys.orig_argv
    ):  # the command line cannot catch an import
        print(f"amlmc_cy: error: {message}", file=sys.stderr)
        raise SystemExit(2)
    raise ValueError(message)


def _is_built(isa: str) -> bool:
    return importlib.util.find_spec(f"{__package__}.{isa}.core") is not None


AVAILABLE = tuple(isa for isa in ISAS if portable.cpu_supports()[isa] and _is_built(isa))
MACHINE = {"arm64": "aarch64", "amd64": "x86_64"}.get(platform.machine().lower(), platform.machine())
active = _choose(AVAILABLE)


def current() -> Build:
    return Build(MACHINE, active, REVISION)


def can_run(build: Build) -> bool:
    return build.machine == MACHINE and build.revision == REVISION and build.isa in AVAILABLE


@functools.cache
def _load(isa: str) -> Any:
    return importlib.import_module(f"{__package__}.{isa}.core")


def core(build: Build | None = None) -> Any:
    """The kernels of one build, by default the active one; core.pyi lists their functions."""
    if build is None:
        return _load(active)
    if not can_run(build):
        raise RuntimeError(
            f"this run uses {build}, but this process has {current()}. Mixing them would bias the "
            "estimate: install the same amlmc_cy everywhere, and set AMLMC_ISA to what every CPU runs"
        )
    return _load(build.isa)
