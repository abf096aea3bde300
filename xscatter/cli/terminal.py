"""Printing: answers to standard output; warnings and progress to standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def _safe(text: str) -> str:
    """Text from files cannot steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def facts(lines: Sequence[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in lines)
    return "\n".join(f"{label:<{width}}  {_safe(value)}" for label, value in lines)


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(_safe(cell).rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    )


def complain(kind: str, message: str) -> None:
    print(f"xscatter: {kind}: {_safe(message)}", file=sys.stderr)


def answer(as_json: bool, document: dict[str, Any], *paragraphs: str) -> None:
    for warning in document.get("warnings", ()):
        complain("warning", warning)
    if as_json:
        from xscatter.io.results import to_json

        print(to_json(document))
    else:
        print("\n\n".join(filter(None, paragraphs)))


@contextmanager
def progress(what: str) -> Iterator[Callable[[int, int], None] | None]:
    """A bar for long work, only on a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc=what, leave=False, delay=1, unit="") as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance
