"""Results as JSON, and as a Markdown report with plots."""

import json
import os
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy
import psutil

Cell = str | int | float | None


@dataclass
class Plot:
    """Columns `y` against column `x`, as "bar" or "line"."""

    x: str
    y: list[str]
    kind: str = "bar"
    label: str = ""
    log_x: bool = False
    log_y: bool = False


@dataclass
class Table:
    title: str
    columns: list[str]
    rows: list[list[Cell]]
    plot: Plot | None = None
    note: str = ""

    def column(self, name: str) -> list[Cell]:
        return [row[self.columns.index(name)] for row in self.rows]

    def markdown(self) -> str:
        lines: list[Sequence[Cell]] = [self.columns, ["---"] * len(self.columns), *self.rows]
        body = "\n".join("| " + " | ".join(map(_text, line)) + " |" for line in lines)
        return f"### {self.title}\n\n{body}\n\n{self.note}".rstrip() + "\n"


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.3g}"
    if isinstance(cell, int):
        return f"{cell:,}"
    return "" if cell is None else cell.replace("|", r"\|")


def machine() -> str:
    memory = psutil.virtual_memory().total / 2**30
    python = platform.python_version()
    return f"{os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}, Python {python}"


def write(folder: Path, results: dict[str, list[Table]], quick: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tables = {name: [asdict(table) for table in found] for name, found in results.items()}
    summary = {"machine": machine(), "quick": quick, "experiments": tables}
    (folder / "results.json").write_text(json.dumps(summary, indent=1) + "\n")
    caveat = " A quick run: its timings mean nothing." if quick else ""
    sections = [f"# Benchmarks\n\n{machine()}.{caveat}\n"]
    for name, found in results.items():
        sections.append(f"## {name}\n")
        for number, table in enumerate(found, 1):
            sections.append(table.markdown())
            if table.plot:
                picture = folder / f"{name}-{number}.png"
                _draw(table, table.plot, picture)
                sections.append(f"![{table.title}]({picture.name})\n")
    (folder / "report.md").write_text("\n".join(sections))


def _draw(table: Table, plot: Plot, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes, xs = figure.subplots(), table.column(plot.x)
    width = 0.8 / len(plot.y)
    for at, name in enumerate(plot.y):
        ys = [y if isinstance(y, int | float) else float("nan") for y in table.column(name)]
        if plot.kind == "line":
            axes.plot(numpy.array(xs), ys, marker="o", label=name)
        else:
            axes.bar([i - 0.4 + width * (at + 0.5) for i in range(len(xs))], ys, width, label=name)
    if plot.kind != "line":
        axes.set_xticks(range(len(xs)), [_text(x) for x in xs], rotation=15)
    elif plot.log_x:
        axes.set_xscale("log")
    axes.set(title=table.title, xlabel=plot.x, ylabel=plot.label)
    axes.set_yscale("log" if plot.log_y else "linear")
    axes.legend()
    figure.savefig(path, dpi=100)
