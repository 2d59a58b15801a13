from collections.abc import Sequence

from .variances import VarianceModel

def allocate(
    models: Sequence[VarianceModel], least: Sequence[float], budget: float = 1, in_powers_of_two: bool = False
) -> list[float]: ...
