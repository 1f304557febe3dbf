"""Printing tables."""


def _text(cell: object) -> str:
    return f"{cell:.4g}" if isinstance(cell, float) else str(cell)


def print_table(title: str, rows: list[dict[str, object]]) -> None:
    """Print a Markdown table."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    print(f"\n### {title}\n")
    print(*("| " + " | ".join(map(_text, line)) + " |" for line in lines), sep="\n", flush=True)
