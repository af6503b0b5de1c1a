"""Tables, and their places in a page whose prose is written separately."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def with_error(value: float, error: float, digits: int = 1) -> str:
    return f"{value:+.{digits}f} ± {error:.{digits}f}"


def fill(page: Path, name: str, text: str) -> None:
    """Replace what lies between the comments `name` and `/name`."""
    pattern = rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)"
    filled, count = re.subn(
        pattern, lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text("utf-8"), flags=re.S
    )
    if count != 1:
        raise ValueError(f"{page} must have exactly one place marked {name!r}.")
    page.write_text(filled, "utf-8")
