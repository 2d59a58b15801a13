"""The Cython kernels, the plain plans that they run, and the choice of instruction set."""

import importlib
import os
import re

_STACK_BYTES = 2**20  # the kernels keep up to about 200 kB of scratch rows on a thread's stack


def _start_openmp() -> None:
    """OpenMP reads its threads' stack size once, as it starts. One that is too small is hidden until then."""
    hidden = {}
    for name in ("OMP_STACKSIZE", "OMP_STACKSIZE_ALL", "GOMP_STACKSIZE", "KMP_STACKSIZE"):
        size = re.fullmatch(r"\s*\+?(\d+)\s*([bkmg]?)\s*", os.environ.get(name, "").lower())
        if size and int(size[1]) * 1024 ** "bkmg".index(size[2] or "k") < _STACK_BYTES:
            hidden[name] = os.environ.pop(name)
    try:
        importlib.import_module(f"{__name__}.baseline.core").max_threads()
    finally:
        os.environ.update(hidden)


_start_openmp()
