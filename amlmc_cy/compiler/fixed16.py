"""The scales and the whole-number coefficients of "fixed16". kernels/engines/fixed16.pxi takes the steps."""

import math

import numpy as np

from ..kernels.dispatch import portable
from ..kernels.plans import Hinge
from ..kernels.programs import Affine, Fixed16

Form = portable.FixedForm

_ONE = 2**15  # a factor of 1, which 16 bits just fail to hold
_LARGEST_NORMAL = _ONE / portable.NORMAL_UNIT  # that 16 bits hold, in standard deviations
_REACH = 5.0  # the state saturates beyond so many standard deviations, on under one path in a million


def _whole(value: float) -> int:
    return round(min(max(value, -_ONE), _ONE - 1))


def _range(model: Affine) -> tuple[float, float, float]:
    """The least and the largest likely state of the fine path, and its mean at the end.

    The mean and the variance of x - x0 follow a linear recurrence. If the noise depends on x, the state is
    taken as lognormal about the point where the noise vanishes; or else as Normal.
    """
    slope, growth, steps = model.noise_slope, 1 + model.drift_slope, model.iterations * model.substeps
    drift, noise = model.drift + model.drift_slope * model.x0, model.noise + slope * model.x0
    squares = [drift**2 + noise**2, 2 * (drift * growth + noise * slope), growth**2 + slope**2]
    recurrence, ends = np.array([[1, 0, 0], [drift, growth, 0], squares]), [0.0]
    with np.errstate(all="ignore"):
        for n in sorted({min(steps, 4**k) for k in range(steps.bit_length() // 2 + 2)}):
            _, mean, square = np.linalg.matrix_power(recurrence, n)[:, 0]
            deviation = np.sqrt(np.maximum(square - mean**2, 0))
            ends += [mean - _REACH * deviation, mean + _REACH * deviation]
            if slope and (distance := mean + noise / slope):
                v = np.sqrt(np.log1p((deviation / distance) ** 2))
                ends.append(mean + distance * np.expm1(_REACH * v - v * v / 2))
    return model.x0 + float(np.min(ends)), model.x0 + float(np.max(ends)), model.x0 + float(mean)


def _single_step(model: Affine, mean: float) -> Fixed16:
    """X is a quarter of the table sum, so that a payoff's square leaves room for summing in 32 bits."""
    deviation = model.noise + model.noise_slope * model.x0
    return Fixed16(
        Form.SINGLE_STEP, mean, 4 * abs(deviation) / portable.NORMAL_UNIT, 0, math.copysign(0.25, deviation)
    )


def _growth_factor(model: Affine, unit: float) -> Fixed16:
    scale, shift = model.noise_slope * _LARGEST_NORMAL, round(model.drift_slope * _ONE)
    return Fixed16(Form.GROWTH_FACTOR, 0.0, unit, _whole(model.x0 / unit), scale, shift)


def _affine_step(model: Affine, origin: float, unit: float) -> Fixed16:
    """w spans the sum of a coarse step's Normals. The increment is halved until no part of it overflows."""
    span = _LARGEST_NORMAL * math.sqrt(model.substeps)
    bend = model.milstein * model.noise_slope * span / 2  # Milstein's z + b z^2 / 2 is span w (1 + bend w)
    linear, slope = 1 / (1 + abs(bend)), model.drift_slope - model.milstein * model.noise_slope**2 / 2
    drifts = (model.drift + slope * origin) / unit, slope * _ONE
    noises = [
        span / linear * k
        for k in ((model.noise + model.noise_slope * origin) / unit, model.noise_slope * _ONE)
    ]
    largest = model.substeps * (sum(map(abs, drifts)) + 2) + sum(map(abs, noises)) + 4  # with their rounding
    doublings = max(0, math.ceil(math.log2(largest / _ONE)))
    drift, drift_slope, noise, noise_slope = (_whole(k / 2**doublings) for k in (*drifts, *noises))
    return Fixed16(
        Form.MILSTEIN_STEP if model.milstein else Form.AFFINE_STEP,
        origin,
        unit,
        _whole((model.x0 - origin) / unit),
        1 / math.sqrt(model.substeps),
        drift=drift,
        drift_slope=drift_slope,
        noise=noise,
        noise_slope=noise_slope,
        linear=int(linear * (_ONE - 2)),
        quadratic=int(bend * linear * (_ONE - 2)),
        doublings=doublings,
    )


def _with_payoff(fixed: Fixed16, model: Affine, hinge: Hinge, kink: float, mean: float) -> Fixed16:
    """The hinge as a clamp on X. Its kink is a whole X, and a digital's jump lies halfway between two."""
    place = (kink - fixed.origin) / fixed.unit
    if hinge.digital:
        low, high, factor = _whole(place - 0.5), _whole(place + 0.5), math.copysign(1, fixed.unit)
    else:
        factor = hinge.slope * fixed.unit
        low, high = sorted([_whole(place), _whole(factor * math.inf)])
    fixed = fixed._replace(low=low, high=high, factor=factor)
    if model.substeps > 1:
        return fixed
    about = min(max(_whole((mean - fixed.origin) / fixed.unit), low), high)
    paid = hinge.slope * (fixed.origin + fixed.unit * about) + hinge.offset
    return fixed._replace(about=about, offset=float(paid > 0) if hinge.digital else max(paid, hinge.floor))


def scaled(model: Affine, hinge: Hinge | None) -> Fixed16 | None:
    """None if no scale holds the paths: they have no noise, or spread over too many orders of magnitude."""
    least, most, mean = _range(model)
    size = max(-least, most)
    if not (model.noise or model.noise_slope) or not 1e-15 < most - least <= 2 * size < 1e15:
        return None
    kink = math.inf if hinge is None else (hinge.floor - hinge.offset) / hinge.slope
    half = 0.5 if hinge and hinge.digital else 0.0

    def on_lattice(origin: float, unit: float) -> float:
        """The nearest origin from which the kink is a whole X."""
        steps = (kink - origin) / unit
        return kink - (round(steps - half) + half) * unit if abs(steps) < 2 * _ONE else origin

    # A growth factor is the quickest step. It must stay within (0, 2) on a coarse step, and needs the origin
    # at 0. That wastes at most 3 bits here, and the unit can bend a little to put the kink on a whole X.
    growth = abs(model.noise_slope) * _LARGEST_NORMAL * math.sqrt(model.substeps)
    growth += abs(model.drift_slope) * model.substeps
    unit = math.copysign(size / (_ONE - 1), model.x0)
    suits_growth = model.proportional and growth < 0.999 and most - least > size / 4
    if model.iterations * model.substeps == 1 and not model.milstein:
        fixed = _single_step(model, mean)
        if not fixed.unit:
            return None
        fixed = fixed._replace(origin=on_lattice(mean, fixed.unit))
    elif suits_growth and not model.milstein and (math.isinf(kink) or kink / unit > 16):
        bent = kink / (math.floor(kink / unit - half) + half) if abs(kink / unit) < 2 * _ONE else unit
        fixed = _growth_factor(model, bent)
    else:
        unit = (most - least) / (2 * _ONE - 2)
        fixed = _affine_step(model, on_lattice((least + most) / 2, unit), unit)
    if fixed.doublings > 8:
        return None
    if hinge is None:
        return fixed
    fixed = _with_payoff(fixed, model, hinge, kink, mean)
    # Rounding the squares needs payoffs of some size: not a digital's, nor those of a kink far in the tail.
    if fixed.form != Form.SINGLE_STEP or hinge.digital or abs(fixed.about) > portable.NORMAL_UNIT / 2:
        return fixed
    return fixed._replace(
        origin=fixed.origin + fixed.unit * fixed.about,
        shift=-fixed.about,
        low=_whole(fixed.low - fixed.about),
        high=_whole(fixed.high - fixed.about),
        about=0,
        integer_moments=True,
    )
