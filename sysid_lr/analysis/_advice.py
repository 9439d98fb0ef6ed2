"""advice: what the data, or a model and its residuals, suggest doing next."""

import textwrap
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from sysid_lr._warnings import SysIdWarning
from sysid_lr.analysis._arguments import is_system
from sysid_lr.analysis._options import residOptions
from sysid_lr.analysis.running._resid import residual_correlations
from sysid_lr.analysis.running._runs import run
from sysid_lr.data._arguments import data_and_arguments
from sysid_lr.data._iddata import IdData
from sysid_lr.data._pexcit import pexcit
from sysid_lr.data._shifts import nkshift
from sysid_lr.data._validation import (
    constant_channels,
    estimation_data,
    require_data,
    require_finite,
    require_iddata,
)
from sysid_lr.estimation import _advice as doubts
from sysid_lr.estimation._rest import seems_at_rest, starts_near_zero
from sysid_lr.estimation.nonparametric._diagnosis import diagnose
from sysid_lr.estimation.prediction_error._delayest import delayest
from sysid_lr.models._idss import as_idss, as_model
from sysid_lr.models._linear_model import LinearModel
from sysid_lr.models._model import Model
from sysid_lr.models._transfer import TransferModel

_OFFSET = 0.3  # a mean of more standard deviations than this is worth removing
_TREND = 0.5  # the share of an output's variance, beyond the inputs', that a straight line explains
_ROWS = 10_000  # of each experiment, for the tests of its dynamics
_MAX_LAG = 25
_CLEARLY = 1.5  # times the 99% band, which one lag of many would often pass by chance


def advice(*arguments: Any, **keywords: Any) -> None:
    """Print what to do next with data, or with a model: ``advice(data)``, ``advice(sys, data)``.

    For data it reports on missing samples, offsets, excitation, delay, feedback and nonlinearity. For a model
    it reports on stability and on what is poorly determined, and with data also tests the residuals.

    Parameters
    ----------
    data : IdData or IdFrequencyData
        Also ``u, y``, a matrix ``[y u]`` or a DataFrame. In the frequency domain, only excitation is tested.
    sys : model

    Examples
    --------
    >>> u = idinput(500, seed=0)
    >>> advice(iddata(sim(idpoly([1, -0.8], [0, 0, 0, 1]), u), u))
    Data: ...
    Delay: From 'u1' to 'y1' it is about 3 sample(s)...
    """
    systems, rest = [a for a in arguments if is_system(a)], [a for a in arguments if not is_system(a)]
    if len(systems) > 1:
        raise TypeError("advice takes one model at a time: advice(sys, data).")
    data = data_and_arguments("advice", rest, keywords)[0] if rest or keywords or not systems else None
    findings = _on_model(systems[0], data) if systems else _on_data(require_data(data, "advice"))
    with warnings.catch_warnings():  # the functions that it calls would only say the same
        warnings.simplefilter("ignore", SysIdWarning)
        paragraphs = [
            textwrap.fill(f"{topic}: {text}", 100, subsequent_indent="  ") for topic, text in findings
        ]
    print("\n".join(paragraphs))


def _on_data(z: Any) -> Iterator[tuple[str, str]]:
    yield (
        "Data",
        f"{z.Domain} domain, {len(z)} rows, {z.ny} output(s), {z.nu} input(s), {z.Ne} experiment(s).",
    )
    try:
        require_finite(z)
        if isinstance(z, IdData) and z.ny:
            estimation_data(z, "advice", needs_input=False)
    except ValueError as problem:
        yield "First", str(problem)
        return
    if z.nu:
        orders, highest = pexcit(z, nargout=2)  # type: ignore[misc]
        for name, order in zip(z.InputName, orders, strict=True):
            limit = f"Models with more than {order} coefficient(s) for it are not determined."
            text = (
                f"{order} or more, which is enough for most models."
                if order == highest
                else f"{order}. {limit}"
            )
            yield "Excitation", f"Input {name!r} is persistently exciting of order {text}"
    if not isinstance(z, IdData) or not z.ny:
        return
    yield from _on_levels(z)
    if not z.nu:
        yield (
            "Model",
            "This is a time series. Look at spectrum(spa(data)), and fit it with ar, armax or n4sid.",
        )
        return
    problems = list(doubts.on_inputs(z, 1, "estimate", has_feedthrough=False))
    yield from (("Inputs", problem) for problem in problems)
    if not problems:
        longest = min(max(map(len, z._outputs)), _ROWS)
        telling = [2 * len(y) >= longest for y in z._outputs]  # the shortest limits the delays to try
        for output in z.OutputName:
            yield from _on_dynamics(z[:_ROWS, output, :, telling])


def _on_levels(z: IdData) -> Iterator[tuple[str, str]]:
    names, stacked = np.array(z.OutputName + z.InputName, dtype=object), np.vstack(z._joined)
    has_offset = (np.abs(stacked.mean(axis=0)) > _OFFSET * stacked.std(axis=0)) & ~constant_channels(
        [stacked]
    )
    u, y = z._inputs[0], z._outputs[0]
    if not has_offset.any():
        yield "Offsets", "The means are small."
    elif not (z.nu and seems_at_rest(u, y)):
        listed = ", ".join(map(repr, names[has_offset]))
        yield (
            "Offsets",
            f"The mean of {listed} is not zero. For a linear model, fit detrend(data), or use lrest.",
        )
    elif starts_near_zero(u, y) and starts_near_zero(u, u):
        yield "Offsets", "The record starts at rest at zero. Fit it as it is, and do not detrend it."
    else:
        yield (
            "Offsets",
            (
                "The record starts at rest, away from zero. For a linear model, subtract the first values, "
                "with the options InputOffset and OutputOffset, and not the means. Or use lrest."
            ),
        )
    shares = np.mean([_line_shares(part) for part in z._joined], axis=0)
    for name in names[: z.ny][shares[: z.ny] > _TREND + shares[z.ny :].max(initial=0)]:
        yield (
            "Trend",
            (
                f"Output {name!r} drifts along a line. If that is a disturbance, remove it with "
                "detrend(data, 1). If the plant integrates, keep it."
            ),
        )


def _line_shares(signals: Any) -> Any:
    """The share of each channel's variance that a straight line explains."""
    time, centred = np.linspace(-1, 1, len(signals)), signals - signals.mean(axis=0)
    return (time @ centred) ** 2 / (time @ time * np.sum(centred**2, axis=0) + 1e-300)


def _on_dynamics(z: IdData) -> Iterator[tuple[str, str]]:
    """For one output."""
    output = z.OutputName[0]
    if (found := diagnose(z)) is None:
        yield "Dynamics", f"The record is too short to test {output!r} for delay, feedback or nonlinearity."
        return
    # A controller answers at once, which would pass for a plant without delay.
    delays = np.atleast_1d(delayest(z, nkmin=int(found.has_feedback)))
    aligned = diagnose(nkshift(z, np.maximum(delays - 1, 0))) or found
    if not (aligned.is_driven or aligned.nonlinear_share):
        yield (
            "Dynamics",
            (
                f"The inputs have no clear effect on {output!r}. Check the columns, or move the inputs "
                "further, or for longer."
            ),
        )
        return
    for name, delay in zip(z.InputName, delays, strict=True):
        other = {0: ", or Feedthrough=True", 1: ""}.get(
            delay, f", or InputDelay={delay - 1} in discrete time"
        )
        cure = f"Use nk = {delay}{other}."
        yield "Delay", f"From {name!r} to {output!r} it is about {delay} sample(s). {cure}"
    yield (
        "Feedback",
        (
            f"The inputs move against the disturbances on {output!r}, as under a controller. That biases "
            "spa, etfe, cra, n4sid and output-error fits. Use a model of the noise too: armax, bj, ssest or "
            "lrest."
            if found.has_feedback
            else f"There is no sign of negative feedback from {output!r}."
        ),
    )
    yield (
        "Nonlinearity",
        (
            f"Squares and cubes explain {aligned.nonlinear_share:.0%} of what a linear model leaves of "
            f"{output!r}. Try nlhw, nlarx, or lrest with Family='auto'."
            if aligned.nonlinear_share
            else f"A test with squares and cubes finds none in {output!r}."
        ),
    )


def _on_model(system: Any, data: Any) -> Iterator[tuple[str, str]]:
    model = as_model(system)
    origin = (
        f"Estimated by {model.Report.Method}: {model.Report.Status}"
        if model.Report.Method
        else "Not estimated"
    )
    yield "Model", origin.rstrip(".") + "."
    if (
        certificate := model.certify() if isinstance(model, LinearModel) else model._certificate()
    ) is not None:
        cure = "If the plant is stable, estimate it again with EnforceStability=True, or with lrest."
        verdicts = {
            "contracting": "The model is stable.",
            "bounded": "The model cannot diverge, but it may have several equilibria or a limit cycle.",
        }
        yield "Stability", verdicts.get(certificate.kind or "", f"The model is not proved stable. {cure}")
    if isinstance(system, TransferModel) and (covariance := system._covariance) is not None:
        parameters = system._parameters()
        is_weak = ~(np.abs(parameters.values) >= 1.96 * np.linalg.norm(covariance.full_root, axis=1))
        weak = ", ".join(np.array(parameters.labels, dtype=object)[is_weak])
        yield (
            "Parameters",
            (
                f"{weak} could be zero, at 95% confidence. Try lower orders or a longer delay."
                if weak
                else "All the estimates differ from zero, at 95% confidence."
            ),
        )
    if data is None:
        yield "Residuals", "To test them, give the data too: advice(sys, data)."
    else:
        yield from _on_residuals(system, model, data)


def _on_residuals(system: Any, model: Model, data: Any) -> Iterator[tuple[str, str]]:
    prediction = run(system, require_iddata(data, "advice with a model"), 1, residOptions(), "sys")
    z, lag = prediction.data, min(_MAX_LAG, max(map(len, prediction.errors)) - 1)
    if isinstance(model, LinearModel) and z.nu:
        poles = np.linalg.eigvals(as_idss(model)._sampled(z._sample_time).A)
        yield from (("Gain", doubt) for doubt in (*doubts.on_poles(z, poles), *doubts.on_gains(z, model)))
    errors = np.vstack(prediction.errors)
    if not np.isfinite(errors).all():
        yield "Residuals", "They overflow, as the predictor diverges. Estimate a stable model."
        return
    tests = residual_correlations(prediction.errors, z._inputs, lag)
    is_outside = np.abs(tests.values) > _CLEARLY * tests.bands
    is_exact = errors.std(axis=0) < 1e-8 * np.vstack(z._outputs).std(axis=0)
    for i, output in enumerate(z.OutputName):
        findings = []
        for j, name in enumerate(z.InputName, 1):
            if is_outside[lag:, i, j].any():
                findings.append(
                    f"correlate with past values of {name!r}, so the model misses dynamics. Try a higher "
                    "order or another delay, and check for offsets."
                )
            elif is_outside[:lag, i, j].any():
                findings.append(
                    f"correlate with later values of {name!r}. That shows feedback, and no fault."
                )
        if is_outside[lag + 1 :, i, 0].any():
            findings.append(
                "are not white. A noise model, or a richer one, would predict better: try armax, bj or "
                "ssest. For simulation it matters only under feedback."
            )
        verdicts = (
            ["are only rounding."]
            if is_exact[i]
            else findings or ["are white, and independent of the inputs."]
        )
        yield from (("Residuals", f"Those of {output!r} {verdict}") for verdict in verdicts)
