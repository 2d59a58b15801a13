"""The benchmarks' results, for the terminal and for the docs.

    python -m bench.table

copies the last results of each file in bench/ to its table in docs/performance.md.
"""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
RESULTS, PAGE = ROOT / "build" / "bench.json", ROOT / "docs" / "performance.md"


class Row(NamedTuple):
    group: str  # the file's name, less "test_"
    what: str  # indented, if it adds to the row above
    value: float
    unit: str
    least: float | None
    most: float | None
    aim: float | None

    @property
    def met(self) -> bool:
        return (self.least is None or self.value >= self.least) and (
            self.most is None or self.value <= self.most
        )

    @property
    def measured(self) -> str:
        return (f"{self.value:.3g}" if self.value < 999 else f"{self.value:.0f}") + self.unit

    @property
    def target(self) -> str:
        words = zip(("at least", "at most", "aiming at"), (self.least, self.most, self.aim))
        return ", ".join(f"{word} {number:g}" for word, number in words if number is not None)


def as_text(rows: Sequence[Row]) -> Iterator[str]:
    width = max(len(row.what) for row in rows)
    for before, row in zip([None, *rows], rows):
        if before is None or before.group != row.group:
            yield f"[{row.group}]"
        yield f"{row.what:{width}}  {row.measured:>9}  {row.target}{'' if row.met else '  MISSED'}".rstrip()


def as_markdown(rows: Sequence[Row]) -> Iterator[str]:
    """The docs give what was measured. The targets are for those who work on the code."""
    yield from ("| | measured |", "|---|---|")
    for row in rows:
        measured = row.measured.replace("x", "\N{MULTIPLICATION SIGN}")
        what = ("&emsp;" if row.what.startswith(" ") else "") + row.what.strip()
        yield f"| {what} | {measured} |"


def load() -> list[Row]:
    return [Row(*row) for row in json.loads(RESULTS.read_text())] if RESULTS.exists() else []


def save(rows: Sequence[Row]) -> None:
    """The files that did not run keep their last results."""
    groups = {row.group for row in rows}
    kept = [row for row in load() if row.group not in groups]
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.write_text(json.dumps([*kept, *rows]))


def main() -> None:
    rows, page = load(), PAGE.read_text(encoding="utf-8")
    if not rows:
        raise SystemExit(f"there are no results in {RESULTS}; run `make bench` first")
    for group in dict.fromkeys(row.group for row in rows):
        marker = f"<!-- bench/test_{group}.py -->\n"
        if marker not in page:
            continue  # the page keeps only the figures that a user would choose by
        lines = "".join(f"{line}\n" for line in as_markdown([row for row in rows if row.group == group]))
        before, after = page.split(marker)
        page = before + marker + "\n" + lines + re.sub(r"\A\n(\|.*\n)+", "", after)
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
