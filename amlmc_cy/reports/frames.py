"""Results and surveys as pandas tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from .records import Findings, Level, Record, Report
from .tables import largest, output_name

if TYPE_CHECKING:
    from pandas import DataFrame


def _pandas() -> Any:
    return checks.optional("pandas", "to_frame()", "pandas", "pandas")


def _cells(record: Record, prefix: str = "") -> dict[str, Any]:
    """A term's fields become columns such as `cheap_mean`. Of several outputs, the largest is taken."""
    cells: dict[str, Any] = {}
    for name, plain in record.to_dict().items():
        value = getattr(record, name)
        if isinstance(value, Record):
            cells |= _cells(value, f"{name}_")
        elif value is not None:
            cells[prefix + name] = largest(value) if isinstance(value, float | np.ndarray) else plain
    return cells


def _of_levels(levels: Sequence[Level]) -> "DataFrame":
    frame = _pandas().DataFrame(map(_cells, levels))
    absent = [name.replace("cheap", "correction") for name in frame if name.startswith("cheap")]
    return frame.reindex(columns=list(dict.fromkeys([*frame, *absent])))


def of_result(result: Report, rows: str) -> "DataFrame":
    if checks.one_of("rows", rows, ("outputs", "levels")) == "levels":
        return _of_levels(result.levels)
    pd, shape = _pandas(), np.shape(result.value)
    labels = [output_name(i, shape, result.labels) or "payoff" for i in range(np.size(result.value))]
    columns = {name: np.ravel(getattr(result, name)) for name in ("value", "std_error", "bias")}
    return pd.DataFrame(columns, pd.Index(labels, name="output"))


def of_survey(survey: Findings) -> "DataFrame":
    return _of_levels(survey.rows).assign(best=survey.best, consistency=np.array(survey.consistency, float))
