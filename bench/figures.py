"""What the figure scripts share: a folder for the picture, and a printed table."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt


def picture_path(name: str, description: str) -> Path:
    parser = argparse.ArgumentParser(f"python -m bench.figure_{name}", description=description)
    parser.add_argument(
        "folder", nargs="?", default="build", type=Path, help="for the picture; default: build"
    )
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{name}.png"


def panels(rows: int, columns: int, height: float, **options):
    plt.switch_backend("agg")
    plt.rcParams.update({"axes.grid": True, "grid.alpha": 0.3, "legend.frameon": False})
    return plt.subplots(rows, columns, figsize=(10, height), layout="constrained", **options)


def print_table(heads: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [heads, *([f"{x:.3g}" if isinstance(x, float) else str(x) for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths)))
    print()


def save(figure, path: Path) -> None:
    figure.savefig(path, dpi=100)
    print(f"wrote {path}")
