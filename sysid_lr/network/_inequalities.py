"""The matrices whose positive definiteness proves a network stable, for units with slopes in [0, 1].

Each is linear in the weights and the metric P. They only add and rearrange, so they take fractions too.
"""

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.network._layout import Weights


def boundedness(weights: Weights, P: Array) -> Array:
    """The linear part is stable. If the units saturate too, a bounded input gives a bounded state."""
    E, F = weights.E, weights.blocks(weights.of_states).x
    return np.block([[E + E.T - P, F.T], [F, P]])


def contraction(weights: Weights, P: Array) -> Array:
    """Any two runs under the same input converge, in the metric E' inv(P) E."""
    E, (C1, D11, _, _), (F, B1, _, _) = weights.E, *map(weights.blocks, weights[2:4])
    W = 2 * np.diag(weights.L) - D11 - D11.T
    return np.block([[E + E.T - P, -C1.T, F.T], [-C1, W, B1.T], [F, B1, P]])


def incremental_gain(weights: Weights, P: Array, R: Array, Q: Array) -> Array:
    """For two runs from one state, the sum of dy' inv(Q) dy is at most that of du' R du.

    With R = Q = g I the incremental l2 gain is at most g. Its leading block is `contraction`.
    """
    (_, _, D12, _), (_, _, B2, _), (C2, D21, D22, _) = map(weights.blocks, weights[2:])
    of_input = np.vstack([0 * B2, -D12, B2])
    of_output = np.vstack([C2.T, D21.T, 0 * C2.T])
    return np.block(
        [[contraction(weights, P), of_input, of_output], [of_input.T, R, D22.T], [of_output.T, D22, Q]]
    )
