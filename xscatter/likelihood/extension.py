"""What the likelihood says of counts that a fit lacks, such as those of one more cloud."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from xscatter.cores import side_by_side
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.jacobian import Jacobian, Plane
from xscatter.likelihood.parameters import Parameters
from xscatter.units import Array


@dataclass(frozen=True, eq=False)
class Extension:
    """Each trial is some counts in every cell, times an amplitude that is now zero."""

    score: Array
    """The gradient of the log-likelihood by each amplitude."""
    information: Array
    """Among the amplitudes."""
    cross: Array
    """The information between the parameters (rows) and the amplitudes."""

    @classmethod
    def by(cls, trials: Array, model: BinnedModel, parameters: Parameters) -> Extension:
        """The `trials` are the first axis."""
        jacobian = Jacobian.at(model, parameters)
        residual = (model.cells.counts - jacobian.prediction.total) / jacobian.noise

        def in_plane(place: tuple[Plane, tuple[int, ...]]) -> Extension:
            plane, (band, sector) = place
            by_cell = np.divide(trials[:, band, sector], jacobian.noise[band, sector]).astype(jacobian.precision)
            rows, cross = by_cell.reshape(len(trials), -1), np.zeros((jacobian.size, len(trials)))
            cross[plane.slots] = plane.factor[:, None] * (plane.rows @ rows.T)[plane.row]
            if len(plane.patches):
                cross[plane.patches] = np.einsum("tsa,sa->at", by_cell, plane.echo.astype(rows.dtype))
            score = rows @ residual[band, sector].ravel().astype(rows.dtype)
            return cls(score=score.astype(float), information=(rows @ rows.T).astype(float), cross=cross)

        parts = side_by_side(in_plane, zip(jacobian.planes, np.ndindex(residual.shape[:2]), strict=True))
        return cls(**{name: np.sum([vars(part)[name] for part in parts], axis=0) for name in vars(parts[0])})

    def beside(self, factor: Array, gradient: Array) -> tuple[Array, Array]:
        """The score and the information that are left when a fit's parameters follow the amplitudes.

        `factor` is the lower one of the fit's curvature, and `gradient` is that of its log posterior.
        """
        whitened = linalg.solve_triangular(
            factor, np.column_stack([self.cross, gradient]), lower=True, check_finite=False
        )
        shared, taken = whitened[:, :-1], whitened[:, -1]
        return self.score - shared.T @ taken, self.information - shared.T @ shared
