"""How Laplace's determinant for the light curve changes with everything else.

The peak over the dust and the light curve together is biased. A thinner, brighter cloud shows more of the unseen
past, which is then free to fit more of the noise. The evidence charges for that through the determinant of the
nodes' curvature, and this gradient lets the optimiser see the charge.
"""

from __future__ import annotations

import numpy as np

from xscatter.likelihood import predict, prompt
from xscatter.likelihood.jacobian import Jacobian, source_jacobian
from xscatter.likelihood.source import LatentCurve
from xscatter.units import Array


def gradient_of_determinant(jacobian: Jacobian, curvature: Array) -> Array:
    """Of half the ln(determinant) of the nodes' block of `curvature`, with the nodes kept at their own peak."""
    model, parameters, source = jacobian.model, jacobian.parameters, jacobian.model.source
    assert isinstance(source, LatentCurve)
    slots, nodes, terms = parameters.slots, slice(len(parameters.log_rate)), jacobian.dust.terms
    covariance = np.linalg.inv(curvature[nodes, nodes])
    exposure = predict.echo_exposure(model, parameters) / jacobian.noise
    blur = model.blur_at(parameters)
    gradient, leverages = np.zeros(jacobian.size), np.zeros(jacobian.noise.shape)
    for (band, sector), plane in zip(np.ndindex(exposure.shape[:2]), jacobian.planes, strict=True):
        if not plane.nodes:
            continue
        per_log_rate: Array = plane.factor[-plane.nodes :, None].astype(np.float32)
        node_rows = plane.rows[-plane.nodes :] * per_log_rate
        weighted: Array = covariance.astype(np.float32) @ node_rows
        shares = weighted * node_rows
        leverage = leverages[band, sector] = shares.sum(axis=0).reshape(exposure.shape[2:])
        # The nodes' derivatives are in proportion to the rate, the colour, the patchiness and the dust's response.
        gradient[nodes] += source.hardening[band] * shares.sum(axis=1)
        gradient[slots.colour[band]] += leverage.sum()
        gradient[plane.patches] += leverage.sum(axis=0)[: len(plane.patches)]
        wings = jacobian.prediction.wings[band, sector] / jacobian.noise[band, sector]
        prompt.add_wings_to_determinant(model, parameters, (band, sector), wings, weighted, gradient)
        exposed = (weighted * per_log_rate).reshape(-1, *leverage.shape)
        exposed *= exposure[band, sector].astype(np.float32)
        sharp = blur.in_plane((band, sector)).applied(exposed, backward=True).reshape(-1, leverage.shape[1])
        by_response = source.transfers[band].by_node.T @ sharp
        by_row = np.tensordot(jacobian.dust.rows[band, sector], by_response)
        gradient[terms.slots] += by_row[terms.row] * terms.factor[:, sector]
    gradient += jacobian.projected(-0.5 * leverages / jacobian.noise)  # more counts are more noise

    for number, (own, rows, _) in enumerate(source_jacobian(model, parameters)):
        shares = rows[:, nodes] @ covariance * rows[:, nodes]
        gradient[nodes] += shares.sum(axis=0)
        if number == 0 and source.piled:
            gradient[own] += source.piled.gradient_of_determinant(
                np.exp(parameters.log_rate), parameters.pileup, covariance
            )
        elif number == 0:
            noise = np.sqrt(source.own.exposure @ np.exp(parameters.log_rate))
            gradient[nodes] -= 0.5 * (shares.sum(axis=1) / noise) @ rows
        else:
            gradient[own[-2]] += shares.sum()  # the monitor's scale
    return gradient - curvature[:, nodes] @ (covariance @ gradient[nodes])
