"""What a region means when it is given as a mask, or as the sky to include."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xscatter.data.selection import Selection, Term
from xscatter.data.shapes import EVERYWHERE, Field, Shape


def _is_field(term: Term[Shape]) -> bool:
    return all(isinstance(shape, Field) for shape in term.inside)


def as_mask(selection: Selection) -> Selection:
    """The sky to leave out.

    A list of exclusions, or ``field()`` minus shapes, means those shapes. Otherwise it is the sky
    selected, together with any excluded shape that cuts into nothing before it: whoever marked that
    shape wanted it gone.
    """
    terms = selection.terms
    if any(_is_field(t) and not t.subtract for t in terms) and any(t.subtract or t.outside for t in terms):
        shapes = [shape for term in terms for shape in (term.inside if term.subtract else term.outside)]
        return Selection(tuple(Term((shape,)) for shape in shapes))
    if not any(term.subtract for term in terms):
        return selection
    boxes = np.array([term.inside[0].bounds() if term.inside else EVERYWHERE for term in terms])
    adds = np.array([not term.subtract for term in terms])
    kept, lone = [], []
    for index, term in enumerate(terms):
        before, own = boxes[:index], boxes[index]
        if term.subtract and not np.any(
            adds[:index] & np.all((before[:, ::2] <= own[1::2]) & (before[:, 1::2] >= own[::2]), axis=1)
        ):
            lone.append(replace(term, subtract=False))
        else:
            kept.append(term)
    return Selection((*kept, *lone))


def as_include(selection: Selection) -> Selection:
    """The sky to keep. A list of nothing but exclusions starts from the whole field."""
    if selection.terms and all(term.subtract for term in selection.terms):
        return Selection((Term(()), *selection.terms))
    return selection
