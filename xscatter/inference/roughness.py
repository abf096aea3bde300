"""How far the dust varies across the sky. The evidence chooses the widths of those priors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from xscatter.inference.optimise import ROUGH, Fit, refined, with_repeats_renewed
from xscatter.likelihood.parameters import flattened
from xscatter.models.default_priors import Roughness

_PATCHINESS = np.geomspace(0.01, 1.0, 9)
_FADING = np.geomspace(0.02, 0.7, 6)
_AS_GOOD = 0.7
"""The roughest dust within this much log evidence of the best is taken, since too smooth a guess does the harm."""


def with_best_roughness(fit: Fit, tolerance: float = ROUGH) -> Fit:
    """Refit with the patchiness and fading that the evidence allows, taking the likelihood as Gaussian."""
    fit = with_repeats_renewed(fit, tolerance)
    if not fit.model.persistent:
        return fit
    present = fit.model.priors.roughness
    evidence = _Evidence(_with_roughness(fit, present))

    options = [replace(present, patchiness=float(value)) for value in _PATCHINESS]
    rises = np.array([evidence.rise(option) for option in options])
    best = options[np.flatnonzero(rises > rises.max() - _AS_GOOD)[-1]]
    if fit.parameters.clouds:
        best = max((replace(best, fading=float(value)) for value in _FADING), key=evidence.rise)
    return fit if best == present else refined(_with_roughness(fit, best), tolerance)


def _with_roughness(fit: Fit, roughness: Roughness) -> Fit:
    model = replace(fit.model, priors=replace(fit.model.priors, roughness=roughness))
    return Fit(model, fit.parameters, model.prior(fit.parameters), fit.likelihood)


class _Evidence:
    """How one fit's evidence follows its roughness. Only the posterior of the rough parameters is needed for that."""

    def __init__(self, fit: Fit) -> None:
        slots = fit.parameters.slots
        rough = flattened((slots.patchiness, *(cloud.fading for cloud in slots.clouds)))
        whitened = linalg.solve_triangular(
            fit.factor, np.column_stack([np.eye(len(fit.factor))[:, rough], fit.gradient]), lower=True
        )
        self._fit, self._block = fit, np.ix_(rough, rough)
        self._covariance = whitened[:, :-1].T @ whitened[:, :-1]
        self._peak = fit.parameters.vector[rough] + whitened[:, :-1].T @ whitened[:, -1]

    def rise(self, roughness: Roughness) -> float:
        """In the log evidence. Both priors are centred on zero."""
        before, after = self._fit.prior, _with_roughness(self._fit, roughness).prior
        stiffer = after.precision[self._block] - before.precision[self._block]
        narrowing = np.eye(len(stiffer)) + self._covariance @ stiffer
        strain = self._peak @ stiffer @ np.linalg.solve(narrowing, self._peak)
        return float(after.log_determinant - before.log_determinant - np.linalg.slogdet(narrowing)[1] - strain) / 2
