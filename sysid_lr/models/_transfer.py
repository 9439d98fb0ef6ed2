"""What the models made of polynomials share. To python-control each is a transfer function."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import control
import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models._certificate import Certificate
from sysid_lr.models._dead_time import SampledDeadTime
from sysid_lr.models._delayed import DelayedSystem, delay_polynomials
from sysid_lr.models._idss import IdSS
from sysid_lr.models._linear_model import LinearModel, TransferFunction
from sysid_lr.models._model import Model
from sysid_lr.models._stability import certify_denominators
from sysid_lr.models._tf_properties import KeptArithmetic

Value = TypeVar("Value")
Ratio = tuple[Array, Array, Any]  # numerator and denominator in falling powers of s or z, and the delay


class _Derived:
    """python-control's numerators or denominators. They follow from the parameters, so edits are refused."""

    def __init__(self, side: int) -> None:
        self.side = side

    def __get__(self, model: Any, owner: type) -> Array:
        if model is None:
            return self  # type: ignore[return-value]
        table = model._remembered("ratios", model._control_polynomials)[self.side]
        for polynomial in table.flat:
            polynomial.flags.writeable = False  # on every read, as a copy or a pickle drops the flag
        return table.copy()  # python-control writes to a table that it is given

    def __set__(self, model: Any, value: Array) -> None:
        name = ("num_array", "den_array")[self.side]
        raise AttributeError(f"{name} is read-only. Take tf(sys) for a copy that can be changed.")


class TransferModel(LinearModel, KeptArithmetic):
    """A subclass supplies `_parameters`, `_ratios` and any `_noise_ratios`. All else is derived on demand."""

    display_format: str | None
    num_array = _Derived(0)
    den_array = _Derived(1)
    _continuous: bool
    _known: dict[str, Any]
    _derived = TransferFunction._derived  # type: ignore[assignment]

    def _set_up(self, shape: tuple[int, int], NoiseVariance: Any, Ts: Any, **properties: Any) -> None:
        control.LTI.__init__(self, inputs=shape[1], outputs=shape[0])
        self.display_format = None
        is_given = NoiseVariance is not None and np.size(NoiseVariance)
        self.NoiseVariance = NoiseVariance if is_given else np.eye(self.noutputs)
        self._describe(Ts, **properties)

    def _ratios(self, arrays: Sequence[Array]) -> list[list[Ratio]]:
        """From each input to each output, for these values of `_parameters`, which may be complex."""
        raise NotImplementedError

    def _noise_ratios(self, arrays: Sequence[Array]) -> list[tuple[Array, Array]]:
        """For each output: two monic polynomials of one length."""
        return [(np.ones(1), np.ones(1))] * self.noutputs

    def _remembered(self, name: str, compute: Callable[[], Value]) -> Value:
        """Computed again whenever a parameter has changed, which can happen in place."""
        key = [part._value.tobytes() for part in self._parameters().parts]
        known = self.__dict__.setdefault("_known", {})
        if name not in known or known[name][0] != key:
            known[name] = key, compute()
        return known[name][1]

    def _gain_at(self, arrays: Sequence[Array]) -> Array:
        settled = slice(-1, None) if self._continuous else slice(None)
        return np.array(
            [[a[settled].sum() / b[settled].sum() for a, b, _ in row] for row in self._ratios(arrays)]
        )

    def _current_ratios(self) -> list[list[Ratio]]:
        return self._ratios(self._parameters().arrays())

    def _control_polynomials(self) -> tuple[Array, Array]:
        numerators, denominators = np.empty((2, self.noutputs, self.ninputs), object)
        for i, row in enumerate(self._current_ratios()):
            for j, (*ratio, delay) in enumerate(row):
                delayed = map(np.convolve, ratio, delay_polynomials(np.nan_to_num(delay), self._continuous))
                top, bottom = (np.trim_zeros(part, "f") for part in delayed)
                numerators[i, j], denominators[i, j] = (
                    (top, bottom) if len(top) else (np.zeros(1), np.ones(1))
                )
        return numerators, denominators

    @property
    def _static(self) -> bool:
        return all(len(entry) == 1 for entry in (*self.num_array.flat, *self.den_array.flat))

    @property
    def dt(self) -> Any:
        return self._dt

    @dt.setter
    def dt(self, value: Any) -> None:
        if "_x0" in vars(self) and (value == 0) != self._continuous:
            raise ValueError(
                "Setting dt cannot turn polynomials in z into ones in s, or back. Use d2c or c2d."
            )
        self._dt = value

    def _realization(self) -> DelayedSystem:
        self._require_values()
        return super()._realization()

    def _realizer(self) -> Callable[[Sequence[Array]], DelayedSystem]:
        """A block of states for each ratio. The scale of the states follows the model's own values."""
        scales = [self._scales(bottom) for _, bottom, _ in self._blocks(self._parameters().arrays())]
        ends, (ny, nu) = np.cumsum([0, *map(len, scales)]), self.shape
        count, order, outputs = ny * nu, ends[-1], np.r_[np.arange(ny).repeat(nu), :ny]
        sources = np.tile(np.arange(nu), ny)

        def realize(arrays: Sequence[Array]) -> DelayedSystem:
            blocks, kind = self._blocks(arrays), np.result_type(float, *arrays)
            A, gains = np.zeros((order, order), kind), np.zeros((order, count + ny), kind)
            C, D = np.zeros((ny, order)), np.zeros((ny, count + ny), kind)
            for k, (top, bottom, _) in enumerate(blocks):
                own = slice(ends[k], ends[k + 1])
                A[own, own], gains[own, k], D[outputs[k], k] = observer_form(top, bottom, scales[k])
                C[outputs[k], own][:1] = 1
            delays = np.array([block[2] for block in blocks[:count]])
            return DelayedSystem(
                A, gains[:, :count], C, D[:, :count], gains[:, count:], np.zeros(order), sources, delays
            )

        return realize

    def _blocks(self, arrays: Sequence[Array]) -> list[Ratio]:
        noise = [(top, bottom, 0.0) for top, bottom in self._noise_ratios(arrays)]
        return [*(ratio for row in self._ratios(arrays) for ratio in row), *noise]

    def _scales(self, denominator: Array) -> Array:
        """The sizes of the poles, largest first, as powers of two. They keep A in proportion."""
        denominator = np.trim_zeros(denominator, "f")
        if not self._continuous or not np.isfinite(denominator).all():
            return np.ones(len(denominator) - 1)
        sizes = np.sort(np.abs(np.roots(denominator)))[::-1]
        return 2.0 ** np.round(np.log2(np.where(sizes > 0, sizes, sizes[sizes > 0][-1:].sum() or 1)))

    def _require_values(self) -> None:
        parameters = self._parameters()
        if not np.isfinite(values := parameters.values).all():
            label = parameters.labels[int(np.argmin(np.isfinite(values)))]
            raise ValueError(
                f"The model cannot run, as {label} is {values[~np.isfinite(values)][0]}. Give it a value, or "
                "estimate the model first: pem(data, sys)."
            )

    @property
    def _dead_times(self) -> Array:
        delays = np.array([[ratio[2] for ratio in row] for row in self._current_ratios()], dtype=float)
        return delays.reshape(self.noutputs, self.ninputs) * self._continuous

    @property
    def _state_count(self) -> int:
        """python-control requires that `nstates` of a transfer function stays None."""
        blocks = self._blocks(self._parameters().arrays())
        own = sum(len(np.trim_zeros(bottom, "f")) - 1 for _, bottom, _ in blocks)
        if self._continuous:
            return own + int(self._dead_times.any(axis=0).sum())
        return own + int(sum(np.nan_to_num(delay) for *_, delay in blocks))

    def poles(self) -> Array:
        """The poles from u to y, as python-control sees them: with those that stand for a delay."""
        return np.concatenate([[], *map(np.roots, self.den_array.flat)]).astype(complex)

    def to_control(self) -> IdSS:
        """The model in state-space form, which python-control needs to simulate several channels.

        A continuous dead time becomes Padé's approximation of order 6.
        """
        matrices = self._realization().as_states(self.ninputs, self._continuous)
        x0 = self.x0[: len(self.x0) - int(self._dead_times.any(axis=0).sum())]
        return self._as_idss(matrices, np.pad(x0, (0, len(matrices[0]) - len(x0))))

    def _state_space(self) -> IdSS:
        return self.to_control()

    def _without_dead_time(self) -> IdSS:
        if not self._dead_times.any():
            return self.to_control()
        system = self._realization()
        return self._as_idss((*system.merged(self.ninputs), system.K), self.x0[: len(system.A)])

    def _as_idss(self, matrices: Sequence[Array], x0: Array) -> IdSS:
        A, B, C, D, K = matrices
        model = IdSS(A, B, C, D, K, x0, self.Ts, **self._labels())
        model._noise_like(self)
        model.Report = self.Report
        return model

    def _sampled(self, sample_time: float) -> Model:
        if self._dead_times.any():
            return SampledDeadTime(self, sample_time)
        return self.to_control()._sampled(sample_time)

    def certify(self, exact: bool = False) -> Certificate:
        """Prove that the poles from u to y are stable, in rational arithmetic on the stored numbers."""
        self._require_values()
        return certify_denominators(
            (r[1] for row in self._current_ratios() for r in row), self._continuous, exact
        )


def observer_form(numerator: Array, denominator: Array, scales: Array) -> tuple[Array, Array, Any]:
    """A, B and D of one ratio in falling powers; the output is the first state.

    `scales` starts with the superdiagonal of A.
    """
    order, excess = len(scales), len(numerator) - len(scales) - 1
    if excess > 0 and numerator[:excess].any():
        raise ValueError("The transfer function has more zeros than poles, so it cannot be simulated.")
    leading = denominator[-order - 1]
    top = np.concatenate([np.zeros(max(-excess, 0)), numerator[max(excess, 0) :]]) / leading
    bottom, units = denominator[len(denominator) - order :] / leading, scales.cumprod() / scales
    A = np.eye(order, k=1, dtype=bottom.dtype) * scales[:, None]
    A[:, :1] -= (bottom / units)[:, None]
    return A, (top[1:] - top[0] * bottom) / units, top[0]


def written(coefficients: Array, continuous: bool, sds: Array | None = None) -> str:
    """A polynomial in falling powers of s or rising ones of 1/z, with any standard deviations."""
    terms = []
    for place, value in enumerate(coefficients):
        power = len(coefficients) - 1 - place if continuous else -place
        variable = "" if power == 0 else "s" if power == 1 else f"{'s' if continuous else 'z'}^{power}"
        if value:
            size = "" if abs(value) == 1 and variable else f"{abs(value):.4g}"
            spread = f"(+/- {sds[place]:.2g})" if sds is not None and sds[place] else ""
            terms.append(" ".join(filter(None, ["-" if value < 0 else "+", size, spread, variable])))
    text = " ".join(terms) or "+ 0"
    return text[2:] if text[0] == "+" else "-" + text[2:]


def by_channel(table: Sequence[Sequence[Any]]) -> Any:
    """The one entry of a model with one input and one output; else an array indexed [output][input]."""
    if len(table) == len(table[0]) == 1:
        return table[0][0]
    cells = np.empty((len(table), len(table[0])), object)
    for i, j in np.ndindex(cells.shape):
        cells[i, j] = table[i][j]
    return cells


def channel_title(model: Model, i: int, j: int) -> list[str]:
    is_single = model.ninputs == model.noutputs == 1
    return [] if is_single else [f"  From {model.InputName[j]!r} to {model.OutputName[i]!r}:"]
