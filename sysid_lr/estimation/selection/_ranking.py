"""The one rule of selection: the simplest candidate that the data cannot tell from the best."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sysid_lr._typing import Array

Item = TypeVar("Item")

NOISELESS = 1e-13  # a mean square error, in outputs of unit size, below which models count as equal
DIVERGED = 1e100  # stands for the error of a model that overflowed
_STRETCHES = 8
_SLIGHT = 0.03  # a lead that is not worth a richer model
_CHANCE = 8  # over the number of samples: the relative lead that white noise can hand to the better of two


class Score(NamedTuple):
    """A mean square error, of which less is better."""

    error: float
    parameters: int
    margin: float = 0.0  # the relative lead that this score needs over a simpler candidate
    stretches: Array = np.zeros(0)  # the error over successive parts of the held-out data

    @classmethod
    def measured(cls, errors: Array, parameters: int, share: float = 1.0) -> "Score":
        """From errors of shape (samples, outputs): held-out ones, unless the parameters are very few.

        A model that was fitted to a `share` of the record will see the rest, so an uneven lead is less risk.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            count, squares = min(_STRETCHES, len(errors)), np.einsum("to,to->t", errors, errors)
            sizes = len(errors) // count + (np.arange(count) < len(errors) % count)
            stretches = np.fmin(
                np.add.reduceat(squares, sizes.cumsum() - sizes) / (sizes * errors.shape[1]), DIVERGED
            )
        margin = max(_SLIGHT, _CHANCE / len(errors))
        return cls(float(stretches.sum()) / count + NOISELESS, parameters, margin, share * stretches)

    @classmethod
    def pooled(cls, scores: Sequence["Score"]) -> "Score":
        """Of the folds of one record."""
        error, parameters, margin = np.mean([score[:3] for score in scores], axis=0).tolist()
        margin = margin and max(_SLIGHT, margin / len(scores))
        return cls(error, round(parameters), margin, np.concatenate([score.stretches for score in scores]))

    @classmethod
    def close(cls, error: float, parameters: int) -> "Score":
        """An error that is charged for its parameters already, and must still lead by more than slightly."""
        return cls(error, parameters, _SLIGHT)

    @classmethod
    def bic(cls, error: float, parameters: int, samples: int, outputs: int) -> "Score":
        """The training error, with the Bayesian information criterion's charge for the parameters."""
        charge = math.exp(min(parameters * math.log(samples) / (samples * outputs), 100))
        return cls(float(np.fmin(error, DIVERGED)) * charge, parameters)


def is_as_good(score: Score, best: Score) -> bool:
    """Whether the best one's lead is slight, or so uneven over the held-out data that it may be chance."""
    leads = score.stretches - best.stretches if len(score.stretches) == len(best.stretches) else np.zeros(0)
    standard_error = float(leads.std(ddof=1) / np.sqrt(len(leads))) if len(leads) > 1 else 0.0
    return score.error - best.error <= max(best.margin * best.error, min(standard_error, best.error))


def simplest_of_the_best(items: Sequence[Item], score: Callable[[Item], Score]) -> Item:
    scores = list(map(score, items))
    best = min(scores, key=lambda entry: entry.error)
    close = [at for at, entry in enumerate(scores) if is_as_good(entry, best)]
    return items[min(close, key=lambda at: (scores[at].parameters, scores[at].error))]
