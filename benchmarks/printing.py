"""Print the benchmarks' results as Markdown tables."""

from collections.abc import Iterable, Mapping, Sequence

Row = dict[str, object]
"""The cells of one row of a table, by the headings of their columns."""


def print_table(title: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Print a table under a title.

    Columns are in the order in which the rows first name them. A cell that a row lacks is empty.
    """
    headings = []
    for row in rows:
        for heading in row:
            if heading not in headings:
                headings.append(heading)

    lines = [_format_line(headings), _format_line("---" for _ in headings)]
    for row in rows:
        lines.append(_format_line(row.get(heading, "") for heading in headings))

    print(f"\n### {title}\n")
    print("\n".join(lines), flush=True)


def format_decimals(numbers: Mapping[str, float], decimals: int) -> dict[str, str]:
    """Return each number as text, with a fixed number of decimals."""
    return {heading: f"{number:.{decimals}f}" for heading, number in numbers.items()}


def _format_line(cells: Iterable[object]) -> str:
    """Return one line of a Markdown table."""
    return "| " + " | ".join(_format_cell(cell) for cell in cells) + " |"


def _format_cell(cell: object) -> str:
    """Return a cell as text, in which a float has four significant digits."""
    if isinstance(cell, float):
        return f"{cell:.4g}"
    return str(cell)
