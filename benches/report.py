"""Figures from repeated runs, as Markdown tables of medians and ranges."""

import sys
from collections import defaultdict
from statistics import median


class Table:
    def __init__(self, title: str) -> None:
        self.title = title
        self._rows: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def add(self, row: str, figures: dict[str, float]) -> None:
        for column, figure in figures.items():
            self._rows[row][column].append(figure)

    def show(self) -> None:
        columns = list(dict.fromkeys(column for row in self._rows.values() for column in row))
        lines = [[self.title, *columns], ["---"] * (len(columns) + 1)]
        for name, row in self._rows.items():
            lines.append([name, *(summary(row.get(column, [])) for column in columns)])
        say("".join(f"| {' | '.join(cells)} |\n" for cells in lines))


def say(text: str) -> None:
    """Plain `print` goes to a log, because the test harness prints every request."""
    print(text, file=sys.__stdout__, flush=True)


def summary(figures: list[float]) -> str:
    if not figures:
        return ""
    middle, least, most = map(rounded, (median(figures), min(figures), max(figures)))
    return middle if least == most else f"{middle} ({least}-{most})"


def rounded(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
