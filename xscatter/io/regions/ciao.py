"""CIAO region text, with its operators."""

from __future__ import annotations

import re

from xscatter.data.region import Drawn, Region
from xscatter.data.selection import Term
from xscatter.errors import InputError
from xscatter.io.regions.build import Malformed, check_count, ciao_shape, finish

_ITEM = re.compile(r"\s*([-+|*&]?)\s*(!?)\s*([a-z]+)\s*\(([^()]*)\)\s*")
_SHORT = {"cir": "circle", "ell": "ellipse", "ann": "annulus", "rect": "rectangle", "poly": "polygon"}
_SHORT |= {"sect": "sector", "poi": "point", "rotrect": "rotrectangle"}


def parse(text: str, name: str, *, in_file: bool = True) -> Region:
    """Within a line, ``*``, ``&`` and ``-`` bind tighter than ``+``, ``|`` or a space.

    In a file, a line that begins with ``-`` or ``!`` takes its shape out of all the lines before it.
    """
    check_count(text.count("("), name)
    groups: list[tuple[list[Drawn], list[Drawn], bool]] = []
    for number, line in enumerate(text.lower().split("\n"), 1):
        code = line.partition("#")[0].strip().removesuffix(";")
        try:
            _read_line(code, groups, in_file)
        except Malformed as error:
            where = f"{name}, line {number}" if in_file else name
            raise InputError(f"{where}: {error}. Correct or remove it: {code[:80]}") from None
    return finish(name, [Term(tuple(inside), tuple(outside), minus) for inside, outside, minus in groups])


def _read_line(code: str, groups: list[tuple[list[Drawn], list[Drawn], bool]], in_file: bool) -> None:
    at = 0
    while at < len(code):
        item = _ITEM.match(code, at)
        if not item:
            raise Malformed(f"expected a shape such as circle(x,y,r) at {code[at : at + 20]!r}")
        operator, negated, word, arguments = item.groups()
        if word == "region":
            raise Malformed("region() cannot be nested here; give that file separately")
        tokens = [re.sub(r"\s+(?=['\"])", "", token.strip()) for token in arguments.split(",")]
        shape = ciao_shape(_SHORT.get(word, word), [] if tokens == [""] else tokens)
        if at == 0 and operator + negated in ("-", "!") and (in_file or operator):
            # A leading "!" with more on its line is an expression, and means what it says.
            if operator or item.end() == len(code):
                groups.append(([shape], [], True))
            else:
                groups.append(([], [shape], False))
        elif operator in ("*", "&", "-"):
            if not groups:
                raise Malformed(f"nothing comes before {operator!r}")
            inside, outside, minus = groups[-1]
            if minus and operator == "-" and not negated:
                groups.append(([shape], [], True))
            elif minus:
                raise Malformed("an excluded shape cannot be intersected; start from field()")
            else:
                (outside if bool(negated) != (operator == "-") else inside).append(shape)
        else:
            groups.append(([], [shape], False) if negated else ([shape], [], False))
        at = item.end()
