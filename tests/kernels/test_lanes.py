"""Every intrinsic gives what its plain twin in kernels/simd/plain.h gives."""

import re
from pathlib import Path

import numpy as np
import pytest

from amlmc_cy import kernels
from amlmc_cy.kernels import dispatch

SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, 0.5, -0.5, 1.5, 2.5, 1, 65504, 65520, 2**-25, 2**23 + 1, 0.75]
# AVX-512 refines an estimate where the plain twins take a correctly rounded root.
ULPS = {"root_ps": 1, "root_fmadd_ps": 4}


def floats(rng, kind):
    """The rows of `Operands` in twins.h for one precision."""
    lanes, info = 64 // np.dtype(kind).itemsize, np.finfo(kind)
    bits = np.frombuffer(rng.bytes(4 * 64), kind).reshape(4, lanes)
    choices = [
        bits,
        rng.choice([*SPECIAL, info.smallest_subnormal], bits.shape),
        rng.normal(0, 9, bits.shape),
    ]
    with np.errstate(all="ignore"):
        anything = np.choose(rng.integers(3, size=bits.shape), [np.asarray(c, kind) for c in choices])
    exponents = rng.integers(info.minexp - info.nmant, info.maxexp, lanes)
    positive = np.ldexp(rng.choice([1, 1.5, 1.1, 1.499, 1.9], lanes), exponents)
    scaling = rng.uniform(0.5, 2, lanes), rng.integers(-1.5 * info.maxexp, 1.5 * info.maxexp, lanes)
    rows = [anything, positive, *scaling, rng.uniform(0, 64, lanes) * 0.999, rng.normal(size=64)]
    return b"".join(np.asarray(row, kind).tobytes() for row in rows)


def operands(rng):
    starts = rng.integers(61, size=16).astype(np.uint32)
    return floats(rng, np.float32) + floats(rng, np.float64) + starts.tobytes() + rng.bytes(3 * 64 + 8)


def name_in(expression):
    return re.match(r"\(*(\w+)", expression)[1]


def agree(expression, native, plain):
    """Bit for bit, except that any NaN is as good as another."""
    name = name_in(expression)
    if native == plain or re.search("^lanes_less|xor|rotate|spread|i16|bytes|64|pair", name):
        return native == plain
    kind = np.float64 if name.endswith("_pd") or name == "widen" else np.float32
    a, b = np.frombuffer(native, kind), np.frombuffer(plain, kind)
    with np.errstate(all="ignore"):
        close = np.abs(a - b) <= ULPS.get(name, 0) * np.spacing(np.abs(b))
    # Rounding down by way of the nearest whole number can lose the sign of a zero; nothing else may.
    same_sign = (np.signbit(a) == np.signbit(b)) | name.startswith("floor")
    return bool((((a == b) | close) & same_sign | np.isnan(a) & np.isnan(b)).all())


def test_each_intrinsic_equals_its_plain_twin(isa):
    rng, core = np.random.default_rng(1), dispatch.core()
    for _ in range(150):
        given = operands(rng)
        for (expression, native), (_, plain) in zip(*(core.try_operations(given, n) for n in (True, False))):
            assert agree(expression, native, plain), expression


def test_no_intrinsic_is_left_out():
    headers = list(Path(kernels.__file__).with_name("simd").glob("*.h"))
    if not headers:
        pytest.skip("an install has no headers")
    replaced = {name for path in headers for name in re.findall(r"#define (\w+) native_", path.read_text())}
    tried = dispatch.core().try_operations(operands(np.random.default_rng(1)), True)
    assert len(replaced) > 40 and replaced - {"name"} <= {name_in(expression) for expression, _ in tried}
