# Shared by the checks: a scratch folder that is removed at exit, and ways to fill it.
set -euo pipefail
repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=${PYTHON:-python3}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1
unset PYTHONPATH

# The sources as they stand, without anything built from them.
copy_sources() {
    mkdir -p "$1"
    git -C "$repository" ls-files -z --cached --others --exclude-standard |
        tar -C "$repository" --null --ignore-failed-read -T - -cf - | tar -C "$1" -xf -
}

# Run the tests of the kernels with the given Python command, outside the checkout. Those left out take
# billions of steps, too many for an emulator or for plain vectors; or start a process, which qemu cannot.
test_kernels() {
    cp -r "$repository/tests" "$scratch"
    (cd "$scratch" && "$@" -m pytest -q tests/{approximations,kernels,compiler,tracing,accuracy/test_rules.py} \
        --ignore=tests/tracing/test_other_indices.py \
        -k "not (really_chosen or until_rounding or test_5_memory or test_6 or test_7 or long_programs or loads_scipy or openmp_stack)")
}

# Run the main job with the given Python command, outside the checkout, and check its answer.
solve() {
    (cd "$scratch" && "$@" "$repository/scripts/main_job.py")
}
