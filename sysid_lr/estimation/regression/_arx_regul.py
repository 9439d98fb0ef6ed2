"""The regularisation of an ARX model that its data make most likely."""

from typing import Any

import numpy as np
import scipy.linalg

from sysid_lr._calling import loose_keywords, option, take_outputs
from sysid_lr._checks import anything, flag, one_of
from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._options import EstimatorOptions
from sysid_lr.estimation._preparation import prepare
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.prediction_error._lagged import arx_orders
from sysid_lr.estimation.regression._arx_model import ArxModel, differenced
from sysid_lr.estimation.regression._empirical_bayes import Evidence, Posterior, most_likely
from sysid_lr.estimation.regression._equations import Equation, equations_of, factors, records_of
from sysid_lr.estimation.regression._kernels import KERNELS
from sysid_lr.models._idtf import delay_values

_LEAST_VARIANCE = 1e-4  # of a coefficient's prior, over that of its estimate if it were the only one


class arxRegulOptions(EstimatorOptions):
    """Options for `arxRegul`, as keywords or name-value pairs. Each can also be assigned afterwards.

    `InputDelay`, the offsets and the names are those of every estimator, listed in `n4sidOptions`. Give `arx`
    the same ones.

    Parameters
    ----------
    RegularizationKernel : {"TC", "DC", "DI", "HF", "SS", "SE", "CS"}, default "TC"
        The prior on each polynomial, as in `impulseestOptions`.
    IntegrateNoise, IODelay
        As in `arxOptions`. Give `arx` these too.

    Examples
    --------
    >>> opt = arxRegulOptions(RegularizationKernel="DC")
    """

    IODelay = option(0, anything)
    RegularizationKernel = option("TC", one_of(*KERNELS))
    IntegrateNoise = option(False, flag)


def regularised(equations: list[Equation], kernel: str, monitor: Monitor) -> tuple[ArxModel, list[Posterior]]:
    if equations[0].samples < 2:
        raise ValueError(
            f"Too few samples for these orders: the first {equations[0].first} of each experiment are only "
            "regressors. Lower the orders or give more data."
        )
    pairs = zip(equations, factors(equations), strict=True)
    posteriors = [most_likely(Evidence.of(*pair, kernel), monitor) for pair in pairs]
    return ArxModel(equations, np.concatenate([each.theta for each in posteriors])), posteriors


@loose_keywords()
def arxRegul(*arguments: Any, orders: Any = None, nargout: int = 2, **options: Any) -> Any:
    """Find the constants of `arx`'s option Regularization, by maximising the marginal likelihood.

    Call it as ``arxRegul(data, [na, nb, nk], ...)`` or ``arxRegul(u, y, [na, nb, nk], ...)``. Each polynomial
    gets a prior of its own, under which its coefficients are smooth and die out.

    Parameters
    ----------
    data, orders
        As for `arx`. The orders may be far higher than it could bear alone.
    **options
        Those of `arxRegulOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    Lambda : float
        The variance of the noise.
    R : ndarray
        The inverse covariance of the prior, in the order of `getpvec`. Both are returned by default.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u, e = np.random.default_rng(0).standard_normal((2, 200))
    >>> z = iddata(scipy.signal.lfilter([0, 1], [1, -0.8], u) + e, u)
    >>> Lambda, R = arxRegul(z, [0, 40, 1])
    >>> sys = arx(z, [0, 40, 1], Regularization={"Lambda": Lambda, "R": R})
    """
    task = prepare("arxRegul", arxRegulOptions, arguments, orders, options, nargout)
    task.require_discrete()
    z, settings = task.z, task.options
    na, nb, nk = arx_orders(task.structure, z.nu, z.ny)
    delays = delay_values("IODelay", settings.IODelay, nk.shape, False).astype(int)
    signals = Signals.of(differenced(z, int(settings.IntegrateNoise)))
    equations = equations_of(records_of(signals), na, nb, nk + task.delays + delays)
    model, posteriors = task.run(lambda: regularised(equations, settings.RegularizationKernel, task.monitor))
    y_scales, units = signals.scaling.y_matrix.diagonal(), model.units(signals)
    variance = float(np.mean([each.variance for each in posteriors] * y_scales**2))
    penalties = (_precision(each) * scale**2 for each, scale in zip(posteriors, y_scales, strict=True))
    R, listed = scipy.linalg.block_diag(*penalties) / np.outer(units, units), np.lexsort(model.places)
    return take_outputs(nargout, variance, R[np.ix_(listed, listed)] / variance)


def _precision(posterior: Posterior) -> Array:
    """Times the noise variance. A prior that has died out would span more decades than a float resolves."""
    least = _LEAST_VARIANCE / posterior.evidence.samples
    blocks = []
    for prior in posterior.priors:
        vectors, values, _ = np.linalg.svd(prior.root)
        root = vectors / np.sqrt(values**2 + least)
        blocks.append(root @ root.T)
    return scipy.linalg.block_diag(*blocks)
