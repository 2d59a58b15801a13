#!/usr/bin/env bash
# Run the tests on a copy built with bounds checks, AddressSanitizer and UBSan. It needs gcc on Linux.
# PYTHON must have the test extra, as `make sanitize` sees to. Arguments go to pytest.
source "$(dirname "$0")/common.sh"

copy_sources "$scratch/sources"
"$python" -m pip install --target "$scratch/tools" setuptools Cython
cd "$scratch/sources"
CC=gcc AMLMC_SANITIZE=1 PYTHONPATH="$scratch/tools" "$python" setup.py --quiet build_ext --inplace

# Python itself is not instrumented, so the runtime is loaded first. ASan needs libstdc++ at that point,
# and Python's own leaks would drown ours.
runtime="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so.6)"
LD_PRELOAD=$runtime ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=$PWD "$python" -m pytest -q --capture=sys "$@"
