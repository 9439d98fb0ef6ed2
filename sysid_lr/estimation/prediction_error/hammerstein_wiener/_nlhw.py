"""Estimation of a Hammerstein-Wiener model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, overload

import control
import numpy as np

from sysid_lr._calling import loose_keywords, option
from sysid_lr._checks import one_of, positive_number
from sysid_lr._names import match
from sysid_lr._typing import Array, Outputs
from sysid_lr.estimation._finish import Outcome, Residuals, finish, record_search
from sysid_lr.estimation._options import UNSUPPORTED, IterativeOptions, RegularizedOptions
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.prediction_error._initial_model import in_time_of, on_channels_of
from sysid_lr.estimation.prediction_error.hammerstein_wiener._starts import Sketcher, block_outputs, parts_of
from sysid_lr.estimation.prediction_error.hammerstein_wiener._transfer import Start, is_scalable, transferred
from sysid_lr.estimation.prediction_error.templates._templates import penalty_of
from sysid_lr.estimation.predictors._hammerstein_wiener import HammersteinWiener
from sysid_lr.estimation.predictors._minimisation import Penalty, Problem, Result, log_loss
from sysid_lr.models import _linear_block
from sysid_lr.models._idnlhw import IdNLHW
from sysid_lr.models._map_choices import as_map, is_network, names_a_map
from sysid_lr.models._model import Model
from sysid_lr.models._report import Report
from sysid_lr.models._static_maps import IntervalMap, idPiecewiseLinear, idPolynomial1D
from sysid_lr.objectives._simulation_error import Experiment

_SIDES = ("InputNonlinearity", "OutputNonlinearity")
_ENOUGH_LEVELS = 5  # of an input; with these, a map that joins them up is taken as shown
_NOTABLE = 1.0  # points of fit; a start or a kind of map that costs less is not worth a warning


def _initial_condition(name: str, value: Any) -> str:
    return one_of("zero", "estimate")(name, {"z": "zero", "e": "estimate"}.get(str(value).lower(), value))


class nlhwOptions(IterativeOptions, RegularizedOptions):
    """Options for `nlhw`, as keywords or name-value pairs. Each can also be assigned afterwards.

    The options of every estimator, listed in `n4sidOptions`, apply too. `InputDelay` is added to nk, and
    `OutputWeight` is by default "noise". The model has no noise model, so `Focus` changes nothing.

    Parameters
    ----------
    InitialCondition : {"zero", "estimate"}, default "zero"
        The state of the linear block at the start of each experiment. Use "estimate" for a record that does
        not start at rest.
    Regularization : dict, optional
        `Lambda`, `R` and `Nominal`, as for `polyestOptions`: a penalty on the free entries of `getpvec`.
    MaxIterations : int, default 20
        Of the last search. Those that find its start have limits of their own.
    Tolerance : float, default 1e-5
        That search ends when a step lowers the loss by less than this, in percent.
    SearchMethod : str, default "auto"
        As for `polyestOptions`.

    Examples
    --------
    >>> nlhwOptions("InitialCondition", "estimate").SearchOptions.MaxIterations
    20
    """

    _aliases: ClassVar[Mapping[str, str]] = {**IterativeOptions._aliases, "InitialState": "InitialCondition"}
    _unsupported: ClassVar[Mapping[str, str]] = {
        **UNSUPPORTED,
        "Normalize": "The search always scales the signals, and the model is always in the data's units.",
        "NormalizationOptions": "The search always scales the signals.",
        "EnforceStability": "The linear block is always kept stable.",
    }

    InitialCondition = option("zero", _initial_condition)
    Tolerance = option(1e-5, positive_number)


@overload
def nlhw(*arguments: Any, orders: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdNLHW: ...
@overload
def nlhw(*arguments: Any, orders: Any = None, nargout: int, **options: Any) -> Outputs[IdNLHW | Array]: ...
@loose_keywords()
def nlhw(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate a Hammerstein-Wiener model, a linear block between static maps, by the error of its free run.

    Call it as ``nlhw(data, [nb, nf, nk], input_nl, output_nl, ...)``, with a linear model in place of the
    orders, or as ``nlhw(data, sys, ...)`` to estimate or refine an `IdNLHW`. ``u, y`` may replace the data.
    Each input has its own map f, and each output its own h::

                                   B(z)
        w(t) = f(u(t)),    x(t) = ------ w(t),    y(t) = h(x(t)) + e(t)
                                   F(z)

    The linear block is kept stable, and the same call always gives the same model.

    Parameters
    ----------
    data : IdData
        With any number of inputs, outputs and experiments. Do not detrend it: the maps need the true levels.
    orders : [nb, nf, nk], a discrete linear model or an IdNLHW
        As for `IdNLHW`. Given values are where the search starts, and those that are not free stay.
    InputNonlinearity, OutputNonlinearity : a static map or its name, or one a channel
        `idPiecewiseLinear` (the default), `idSaturation`, `idDeadZone`, `idPolynomial1D`, `idSigmoidNetwork`
        or `idWaveletNetwork`. `idUnitGain`, None or ``[]`` is no map.
    **options
        Those of `nlhwOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdNLHW
    x0 : ndarray
        With ``nargout=2``: the initial state, as for `n4sid`.

    See Also
    --------
    idnlhw, nlarx, lrest, oe, linearize

    References
    ----------
    Schoukens, M. and Tiels, K. (2017). Identification of block-oriented nonlinear systems starting from
    linear approximations: a survey. *Automatica* 85, 272-292.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> y = scipy.signal.lfilter([0, 2], [1, -0.8], np.clip(u, -0.5, 1))
    >>> sys = nlhw(u, y, [1, 1, 1], "saturation", None)
    >>> sys.InputNonlinearity.LinearInterval.round(6), sys.B.round(6)
    (array([-0.5,  1. ]), array([0., 2.]))
    """
    given, named = _without_named_maps(arguments, options)
    if orders is not None:  # it goes after the data, and before any maps
        is_data = [isinstance(item, np.ndarray | list) or hasattr(item, "to_frame") for item in given[:2]]
        given.insert(2 if is_data == [True, True] and len(given[0]) == len(given[1]) else 1, orders)
    task = prepare("nlhw", nlhwOptions, given, None, options, nargout, True, 3, names_a_map)
    task.require_discrete()
    model = _given_model(task, named)
    if isinstance(task.structure[0], Model):
        task = on_channels_of(model, task)
    if not (model._has_default_time or any(np.isnan(channel.B).any() for channel in model._channels)):
        task = in_time_of(model, task)
    return finish(task, task.run(_Search(task, _template(model, task)).outcome))


def _without_named_maps(
    arguments: Sequence[Any], keywords: dict[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """Maps that are given by name are taken out. A network becomes a map, or it would pass for options."""
    named = {side: keywords.pop(word) for word in list(keywords) if (side := match(word, _SIDES))}
    given, rest = [], list(arguments)
    while rest:
        if isinstance(item := rest.pop(0), str) and rest and (side := match(item, _SIDES)):
            named[side] = rest.pop(0)
        else:
            given.append(as_map("The network", item) if is_network(item) else item)
    return given, named


def _given_model(task: Task, named: dict[str, Any]) -> IdNLHW:
    z, (first, *choices) = task.z, task.structure or [None]
    if named.keys() & _SIDES[: len(choices)]:
        raise TypeError("nlhw was given a map twice: after the orders, and by name.")
    named = dict(zip(_SIDES, choices, strict=False)) | named
    maps = [named.get(side, idPiecewiseLinear) for side in _SIDES]
    if isinstance(first, IdNLHW):
        if named:
            raise TypeError("An IdNLHW has its maps already. To change one, set sys.InputNonlinearity.")
        model = first.copy()
    elif isinstance(first, Model | control.InputOutputSystem):
        model = IdNLHW(first, *maps, TimeUnit=getattr(first, "TimeUnit", z.TimeUnit))
    else:
        model = IdNLHW._of_blocks(_linear_block.of_orders(first, (z.ny, z.nu)), *maps)
    return model


def _template(model: IdNLHW, task: Task) -> IdNLHW:
    """The model with any InputDelay, checked against the data."""
    z = task.z
    if (model.noutputs, model.ninputs) != (z.ny, z.nu):
        raise ValueError(
            f"The model has {model.noutputs} output(s) and {model.ninputs} input(s), but the data have "
            f"{z.ny} and {z.nu}. Select the channels with data[:, outputs, inputs]."
        )
    model.Ts = z._sample_time
    model._channels = [
        c._replace(delay=c.delay + int(task.delays[c.j]) * bool(c.b._value.size)) for c in model._channels
    ]
    model._parameters().require_consistent()
    free, lengths = int(model._parameters().free.sum()), list(map(len, z._outputs))
    longest = max(c.order for c in model._channels)
    if min(lengths) <= longest or sum(length - longest for length in lengths) * z.ny <= free:
        raise ValueError(
            f"Too few samples: the model has {free} parameters and looks {longest} samples back, and the "
            f"data have {' + '.join(map(str, lengths))}. Lower the orders or NumberOfUnits, or give more."
        )
    return model


class _Search:
    def __init__(self, task: Task, template: IdNLHW) -> None:
        self.task, self.template, self.options = task, template, task.options
        self.signals = Signals.of(task.z, task.options.OutputWeight, centre="uy")
        self.scale = self.signals.scaling.y_matrix.diagonal()
        records = zip(task.z._inputs, task.z._outputs, strict=True)
        self.experiments = [Experiment.of(u, y / self.scale) for u, y in records]
        self.from_zero = self.options.InitialCondition == "zero"
        self.sketch: Result | None = None

    def _starts(self, from_zero: bool) -> Iterator[Start]:
        """A complete model is only refined. Otherwise given values are tried, and so are better ones."""
        template, z = self.template, self.task.z
        if not np.isnan(template._parameters().values).any():
            states = (template._initial_state(u, y) for u, y in zip(z._inputs, z._outputs, strict=True))
            yield Start(template.copy(), None if from_zero else np.array(list(states)))
            return
        if self.sketch is None:
            scaled = template.copy()
            for channel in scaled._channels:
                channel.b._value[:] *= self.signals.scaling.u_scale[channel.j] / self.scale[channel.i]
            self.sketch = Sketcher(scaled, self.signals.experiments, self.task.monitor).best()
        blank = template.copy()
        for function in blank._maps:
            function._p[function._numbers._free & ~np.isinf(function._p)] = np.nan
        is_same = np.array_equal(blank._parameters().values, template._parameters().values, equal_nan=True)
        for variant in [blank] if is_same else [template, blank]:
            yield transferred(self.sketch, self.signals.scaling, variant, z._inputs, from_zero)

    def _minimised(self, start: Start) -> Result:
        model, options, parameters = start.model, self.options, start.model._parameters()
        parameters.assign(parameters.values.clip(parameters.minimum, parameters.maximum))
        form = HammersteinWiener(model, self.experiments, self.scale, start.states, _unit_coefficients(model))
        weight, penalty = self.signals.loss_weight(options.OutputWeight, "noise"), self._penalty(form)
        if penalty is not None and isinstance(weight, str):
            weight = np.diag(self.scale**2)
        point = Problem(form, self.experiments, weight, penalty).start()
        steps, tolerance = options.MaxIterations, options.Tolerance / 100
        return point.minimised(steps, tolerance, self.task.monitor, "simulation error", "nlhw")

    def _penalty(self, form: HammersteinWiener) -> Penalty | None:
        """The search counts from its start, and has the initial states too."""
        if (penalty := penalty_of(self.options, self.template._parameters())) is None:
            return None
        placed = np.eye(len(form.start))[form.listed]
        return Penalty(penalty.root @ placed, (penalty.nominal - form.initial._parameters().values) @ placed)

    def _best(self, from_zero: bool) -> Result:
        return min(map(self._minimised, self._starts(from_zero)), key=lambda result: result.cost)

    def outcome(self) -> Outcome:
        z, result = self.task.z, self._best(self.from_zero)
        if not math.isfinite(result.cost):
            raise ValueError(
                "The initial model diverges on these data. Give it a stable F, or give nlhw only the orders."
            )
        form, model, states = parts_of(result)
        arguments = [*np.vstack(z._inputs).T, *np.vstack(block_outputs(result)).T]
        for function, argument in zip(model._maps, arguments, strict=True):
            function.Range = np.array([argument.min(), argument.max()])
        report = Report(Method="nlhw", InitialState=self.options.InitialCondition)
        report.Feedthrough = any(channel.B[0] for channel in model._channels)
        errors = [part * self.scale for part in result.all_errors]
        return Outcome(
            model,
            report,
            Residuals(errors, errors, list(states)),
            len(form.free(result.theta)),
            excitation=(int(model._orders[:2].sum(axis=0).max()) + 1) // 2,
            status=record_search(report, result),
            simulation=True,
            takes_offsets=True,
            advice=(*self._on_misfit(result), *_on_maps(model, arguments, [*z.InputName, *z.OutputName])),
            poles=np.concatenate([np.roots(channel.F) for channel in model._channels]),
        )

    def _on_misfit(self, result: Result) -> Iterator[str]:
        """The sketch was free of the zero state, and of the kinds of map. What did those cost?"""
        if self.sketch is None or self.options.Regularization.Lambda or not _is_worse(result, self.sketch):
            return
        is_rigid = not all(map(is_scalable, self.template._maps))
        free = self._best(False) if self.from_zero and not self.task.monitor.stopped else result
        if _is_worse(result, free) and not (is_rigid and _is_worse(free, self.sketch)):
            yield (
                f"The data do not start from the zero state: the fit is {_percent(result):.4g}%, and with "
                f"InitialCondition='estimate' it is {_percent(free):.4g}%."
            )
        elif is_rigid:
            yield (
                f"The fit is {_percent(result):.4g}%, but it reaches {_percent(self.sketch):.4g}% if the "
                "maps may take any shape and offset. A saturation, a dead zone and a unit gain have no "
                "offset: give InputOffset and OutputOffset, or use idPiecewiseLinear."
            )


def _percent(result: Result) -> float:
    return 100 * (1 - math.exp(log_loss(result.errors(), np.eye(result.errors().shape[1])) / 2))


def _is_worse(result: Result, other: Result) -> bool:
    """Notably, and by more than the other's further parameters explain: the penalty is that of BIC."""
    counts = [len(each.problem.parametrisation.free(each.theta)) for each in (result, other)]
    size, (own, better) = result.errors().size, map(_percent, (result, other))
    allowed = math.exp(max(counts[1] - counts[0], 0) * math.log(size) / size / 2)
    return 100 - own > (100 - better) * allowed + _NOTABLE


def _unit_coefficients(model: IdNLHW) -> Array:
    """The entries of `getpvec` that stay at 1 or -1, because a map beside them can take any gain."""
    marks = [np.zeros(part._value.shape) for part in model._parameters().parts]
    inputs, outputs = ([is_scalable(f) for f in side] for side in (model._input_maps, model._output_maps))
    for c, mark in zip(model._channels, marks[model.ninputs :], strict=False):
        if (is_unit := np.abs(c.b._value) == 1).any() and (inputs[c.j] or outputs[c.i]):
            mark[is_unit.argmax()] = 1
            inputs[c.j], outputs[c.i] = False, outputs[c.i] and inputs[c.j]  # each map pays for one
    return model._parameters().vector(marks) == 1


def _on_maps(model: IdNLHW, arguments: list[Array], names: list[str]) -> Iterator[str]:
    """What the data leave open about each map, and what rounding spoils."""
    for k, (function, x, name) in enumerate(zip(model._maps, arguments, names, strict=True)):
        p, levels = function._p, len(np.unique(x))
        is_estimated = function._numbers._free & np.isfinite(p)
        # One level goes to the gain, which a flexible map counts among its own numbers.
        needed = min(is_estimated.sum() + (not function._is_flexible), _ENOUGH_LEVELS)
        if k < model.ninputs and is_estimated.any() and levels < needed:
            yield (
                f"Input {name!r} takes only {levels} value(s), so the data do not show its map between or "
                "beyond them. Use an input with more levels, or idUnitGain."
            )
        elif isinstance(function, IntervalMap):
            is_unseen = is_estimated & ~np.array([x.min() < p[0], x.max() > p[1]])
            for side, infinity in np.array([["lower", "-inf"], ["upper", "inf"]])[is_unseen]:
                yield (
                    f"The data do not reach the {side} limit of the map of {name!r}, so its value means "
                    f"nothing. Drive the plant further, or give {function._settings[0]} the limit {infinity}."
                )
        elif isinstance(function, idPolynomial1D) and _loses_digits(p, x):
            yield (
                f"The polynomial of {name!r} loses most of its digits, as its argument stays far from zero. "
                "Subtract the operating point with InputOffset, or use idPiecewiseLinear."
            )


def _loses_digits(coefficients: Array, x: Array) -> bool:
    """Whether its terms cancel so far that fewer than four are left."""
    terms, variation = np.polyval(np.abs(coefficients), np.abs(x).max()), np.ptp(np.polyval(coefficients, x))
    return bool(terms > 1e12 * variation > 0)
