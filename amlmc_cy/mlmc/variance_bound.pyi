from collections.abc import Sequence

from ..floats import Floats

def deviation_bounds(
    rows: Floats, first_terms: Sequence[int], ranges: Floats, prior: Floats, resolved: float, ordinary: float
) -> Floats: ...
