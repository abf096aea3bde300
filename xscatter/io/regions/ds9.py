"""DS9 region text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from xscatter.data.region import Drawn, Region
from xscatter.data.selection import Term
from xscatter.errors import InputError
from xscatter.io.regions import build
from xscatter.io.regions.build import Malformed

_FRAMES = {name: name for name in ("physical", "image", "fk5", "fk4", "icrs", "galactic", "ecliptic")}
_FRAMES |= {"j2000": "fk5", "b1950": "fk4", "wcs": "icrs"}
_FLAT = ("point", "line", "vector", "text", "ruler", "compass", "projection", "segment")
_SOLID = ("circle", "annulus", "ellipse", "box", "rotbox", "polygon", "panda", "epanda", "bpanda")
_CIAO_ONLY = ("field", "pie", "sector", "rectangle")
_KEYWORD = re.compile(rf"^\s*(#\s*region file format:\s*ds9|global\b|({'|'.join(_FRAMES)})\s*(;|#|$))", re.M)
_QUOTED = re.compile(r"\{[^}]*\}|(?<==)\"[^\"]*\"|(?<==)'[^']*'")
_STATEMENT = re.compile(r"([-+!]?)\s*([a-z][a-z0-9]*)\s*(.*)")
_OPENING = re.compile(rf"\s*([-+!]?\s*({'|'.join(_SOLID + _CIAO_ONLY)})\s*[(\d]|({'|'.join(_FRAMES)})\s*$)")


def announces_itself(text: str) -> bool:
    return bool(_KEYWORD.search(text))


def _statements(line: str) -> Iterator[tuple[str, str]]:
    """Each statement of a line with its properties. A semicolon in a comment ends it only before a shape."""
    if line.lstrip().startswith("#"):
        return
    in_comment = False
    for part in _QUOTED.sub("", line).split(";"):
        if in_comment and not _OPENING.match(part):
            continue
        code, mark, properties = part.partition("#")
        in_comment = bool(mark)
        if code := code.strip().removesuffix("||").strip():
            yield code, properties


def parse(text: str, name: str) -> Region:
    """Shapes add up, and an excluded shape is taken out of all those before it."""
    build.check_count(text.count("("), name)
    terms: list[Term[Drawn]] = []
    frame, flat, excluding = "physical", 0, False
    for number, line in enumerate(text.split("\n"), 1):
        for code, properties in _statements(line):
            try:
                statement = _STATEMENT.fullmatch(code)
                if not statement:
                    raise Malformed("expected a shape or a coordinate frame")
                sign, word, rest = statement.groups()
                if word == "global":
                    excluding = _excluded(rest, excluding)
                elif word in _FRAMES and not rest:
                    frame = _FRAMES[word]
                elif word in _FLAT or rest.startswith("point"):
                    flat += 1
                else:
                    minus = sign in ("-", "!") or _excluded(properties, excluding and not sign)
                    terms.append(Term((_shape(word, _tokens(rest), frame),), subtract=minus))
            except Malformed as error:
                raise InputError(f"{name}, line {number}: {error}. Correct or remove it: {code[:80]}") from None
    return build.finish(name, terms, flat)


def _excluded(properties: str, otherwise: bool) -> bool:
    match = re.search(r"\binclude\s*=\s*([01])", properties)
    return match[1] == "0" if match else otherwise


def _tokens(arguments: str) -> list[str]:
    if arguments.startswith("(") and arguments.endswith(")"):
        arguments = arguments[1:-1]
    if "(" in arguments or ")" in arguments:
        raise Malformed("brackets do not match, or shapes are joined by operators, which DS9 does not have")
    arguments = re.sub(r"\bn\s*=\s*\d+", "", re.sub(r"\s+(?=['\"])", "", arguments))
    if re.search(r",\s*,", arguments):
        raise Malformed("a value is missing between two commas")
    return arguments.replace(",", " ").split()


def _shape(word: str, tokens: Sequence[str], frame: str) -> Drawn:
    if word in _CIAO_ONLY and (frame == "physical" or word == "field"):
        return build.ciao_shape(word, tokens)
    if word not in _SOLID:
        raise Malformed(f"{word!r} is not a DS9 shape or a frame that xscatter can place ({', '.join(_FRAMES)})")
    if word == "polygon":
        return build.polygon(tokens, frame)
    count = len(tokens)
    fits = {"circle": count == 3, "panda": count == 8, "epanda": count in (10, 11), "bpanda": count in (10, 11)}
    if not fits.get(word, count >= 4):
        raise Malformed(f"{word} cannot have {count} values")
    shape = build.located("box" if word in ("box", "rotbox", "bpanda") else "ellipse", tokens[:2], frame)
    on_sky = shape.frame not in build.PIXEL_FRAMES.values()
    rest, wedge, turn = list(tokens[2:]), None, 0.0
    if word.endswith("panda"):
        wedge = (build.angle(rest[0]), build.angle(rest[1]))
        turn = build.angle(rest.pop()) if count == 11 else 0.0
        rest = rest[3:-1]
    elif word not in ("circle", "annulus") and len(rest) % 2:
        turn = build.angle(rest.pop())
    sizes = [build.size(token, shape.frame, on_sky and shape.frame == frame) for token in rest]
    each = 1 if word in ("circle", "annulus", "panda") else 2
    shape = build.sized(shape, sizes[-each:], sizes[:each]) if len(sizes) > each else build.sized(shape, sizes)
    twice = on_sky and word in ("epanda", "bpanda")
    return replace(shape, angle=turn, wedge=wedge, turns_with_sky=on_sky, wedge_turns_too=twice)
