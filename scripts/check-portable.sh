#!/usr/bin/env bash
# Build and run on other compilers, CPUs and versions. It needs Debian on x86-64, with clang, libomp-dev,
# qemu-user and gcc-aarch64-linux-gnu; and Python 3.10, as python3.10 or in OLDEST_PYTHON.
# Usage: scripts/check-portable.sh [nehalem] [clang] [no-openmp] [oldest] [aarch64]
source "$(dirname "$0")/common.sh"

# install NAME PYTHON [REQUIREMENT...] builds a wheel, and installs it into the environment NAME.
install() {
    copy_sources "$scratch/$1-sources"
    "$2" -m venv "$scratch/$1"
    "$scratch/$1/bin/pip" wheel --no-deps --wheel-dir "$scratch/$1-wheel" "$scratch/$1-sources"
    "$scratch/$1/bin/pip" install "$scratch/$1-wheel"/*.whl pytest hypothesis mpmath "${@:3}"
}

check_nehalem() {
    install nehalem "$python"
    # NumPy's BLAS must not be told by the host's environment to take newer instructions.
    OPENBLAS_CORETYPE=Nehalem EXPECT_ISA=baseline solve qemu-x86_64 -cpu Nehalem "$scratch/nehalem/bin/python"
}

check_clang() {
    CC=clang LDSHARED="clang -shared" install clang "$python"
    EXPECT_OPENMP=True solve "$scratch/clang/bin/python"
    test_kernels "$scratch/clang/bin/python"
}

check_no-openmp() {
    AMLMC_OPENMP=0 install serial "$python"
    EXPECT_OPENMP=False EXPECT_THREADS=1 solve "$scratch/serial/bin/python"
}

check_oldest() {
    install oldest "${OLDEST_PYTHON:-python3.10}" numpy==1.24.0 scipy==1.10.0 tqdm==4.60.0 \
        msgspec==0.18.0 filelock==3.24.3 cachetools==5.3.0 threadpoolctl==3.1.0
    solve "$scratch/oldest/bin/python"
    test_kernels "$scratch/oldest/bin/python"
}

# Unpack Debian's arm64 Python into a folder, without touching this system's packages.
unpack_arm_python() {
    mkdir -p "$1" "$scratch/apt/lists/partial" "$scratch/apt/archives/partial"
    touch "$scratch/apt/status"
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o "APT::Sandbox::User=$(id -un)"
        -o "Dir::State=$scratch/apt" -o "Dir::State::status=$scratch/apt/status" -o "Dir::Cache=$scratch/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libgomp1 libstdc++6
    for package in "$scratch"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$1"; done
}

check_aarch64() {
    local root=$scratch/arm site=$scratch/arm-site version
    unpack_arm_python "$root"
    local arm=(env "PYTHONPATH=$site" qemu-aarch64 -L "$root" "$root/usr/bin/python3")
    version=$("${arm[@]}" -c 'import sysconfig; print(sysconfig.get_python_version())')
    "$python" -m pip install --target "$site" --python-version "$version" --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        numpy scipy tqdm msgspec filelock cachetools threadpoolctl pytest hypothesis mpmath setuptools Cython
    copy_sources "$scratch/arm-sources"
    (cd "$scratch/arm-sources" && CC=aarch64-linux-gnu-gcc CPPFLAGS="-idirafter $root/usr/include" \
        "${arm[@]}" setup.py --quiet build --build-lib "$site")
    EXPECT_AVAILABLE="['baseline']" solve "${arm[@]}"
    test_kernels "${arm[@]}"
}

for name in ${@:-nehalem clang no-openmp oldest aarch64}; do
    echo "== $name"
    declare -F "check_$name" >/dev/null || { echo "unknown check '$name'; see the top of $0" >&2; exit 2; }
    "check_$name"
done
