"""The linear model A y = (B / F) u + (C / D) e, with polynomials in 1/z or s."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models._certificate import Certificate
from sysid_lr.models._delayed import DelayedSystem
from sysid_lr.models._fields import require, vector
from sysid_lr.models._idss import IdSS
from sysid_lr.models._parameters import Group, Parameter, Parameters
from sysid_lr.models._polynomial_model import Polynomials
from sysid_lr.models._polynomial_tables import saved_table, stacked, table_fields
from sysid_lr.models._stability import certify_denominators, certify_dynamics
from sysid_lr.models._transfer import Ratio, TransferModel, written


def as_shown(name: str, table: Sequence[Sequence[Any]]) -> Any:
    """As MATLAB shows it: one entry, a list for one row, or nested lists. C and D have one an output."""
    rows = [[row[0] for row in table]] if name in "CD" else [list(row) for row in table]
    if not rows[0]:
        return np.zeros(0)
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]


def _counts(table: list[list[int]]) -> Any:
    counts = np.array(table, dtype=int)
    return int(counts.item()) if counts.size == 1 else counts[0] if len(counts) == 1 else counts


class _Polynomial:
    """One letter's polynomials. They can be assigned, but not edited in place."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self
        table = getattr(model._polynomials, self.name)
        return as_shown(self.name, [[np.broadcast_to(p.copy(), p.shape) for p in row] for row in table])

    def __set__(self, model: Any, value: Any) -> None:
        old, given = model._polynomials, {name: getattr(model, name) for name in "ABCDF"} | {self.name: value}
        new = Polynomials.checked(**given, continuous=old.continuous)
        if new.entries != old.entries:
            raise ValueError(f"{self.name} must keep the model's numbers of inputs and outputs.")
        kept = model._parameters().parts
        model._polynomials, model._kept_parameters = replace(new, integrated=old.integrated), ()
        for before, after in zip(kept, model._parameters().parts, strict=True):
            is_alike = before._value.shape == after._value.shape
            if is_alike and not np.array_equal(before._limits(), before._default_limits()):
                after._set_limits(before._limits())


class IdPoly(TransferModel):
    """A polynomial model, A y = (B / F) u + (C / D) e, which is a python-control TransferFunction.

    `arx`, `armax`, `oe` and `bj` return one, and `idpoly` builds one with MATLAB's arguments.

    Parameters
    ----------
    A, B, C, D, F : array_like
        Coefficients in rising powers of 1/z, or in falling powers of s for a continuous model. A delay
        is leading zeros of B; the others start with 1. For several channels, ``A[i][j]``, ``B[i][j]`` and
        ``F[i][j]`` lead from channel j to output i, and C and D list one polynomial an output. NaN leaves a
        value to an estimator. They are attributes too, as are the orders `na` to `nf`, and `nk`.
    NoiseVariance : array_like, optional
        The covariance of e, or its intensity in a continuous model. By default the identity.
    Ts : float, default 1
        The sample time; 0 for a continuous model, -1 to leave it unspecified.
    IntegrateNoise : bool, or one an output, default False
        Whether the noise also passes through an integrator, as in an ARIMAX model.
    **properties
        Names, units and `Report`, as for `IdSS`.

    Examples
    --------
    >>> import control
    >>> sys = IdPoly([1, -0.5], [0, 2])
    >>> float(control.dcgain(sys))
    4.0
    """

    A, B, C, D, F = (_Polynomial() for _ in range(5))
    _kept_parameters: Sequence[Parameter] = ()
    _has_first_basis = False  # its x0 is from the first release, and can hold modes that separate blocks lack

    def __init__(
        self,
        A: Any,
        B: Any = None,
        C: Any = 1,
        D: Any = 1,
        F: Any = 1,
        NoiseVariance: Any = None,
        Ts: Any = 1,
        IntegrateNoise: Any = False,
        **properties: Any,
    ) -> None:
        self._polynomials = Polynomials.checked(A, B, C, D, F, continuous=vector("Ts", Ts, 1)[0] == 0)
        self.IntegrateNoise = IntegrateNoise
        self._set_up((len(self._polynomials.A), len(self._polynomials.B[0])), NoiseVariance, Ts, **properties)

    def _orders(self, name: str) -> Any:
        table = getattr(self._polynomials, name)
        return _counts(
            [
                [len(entry) - 1 for entry in row]
                for row in (zip(*table, strict=True) if name in "CD" else table)
            ]
        )

    na = property(lambda self: self._orders("A"))
    nc = property(lambda self: self._orders("C"))
    nd = property(lambda self: self._orders("D"))
    nf = property(lambda self: self._orders("F"))

    def _B_counts(self, count: Callable[[int, int], int]) -> Any:
        """From the length of each polynomial and its number of parameters. A free zero is no delay."""
        table: Any = self._polynomials.with_arrays(self._parameters().parts).B  # type: ignore[arg-type]
        return _counts([[count(part._value.size, len(part._listed)) for part in row] for row in table])

    nb = property(lambda self: self._B_counts(lambda length, listed: listed))
    nk = property(lambda self: self._B_counts(lambda length, listed: length - listed if listed else 0))

    @property
    def IntegrateNoise(self) -> Any:
        flags = np.isin(np.arange(len(self._polynomials.A)), self._polynomials.integrated)
        return flags.item() if flags.size == 1 else flags

    @IntegrateNoise.setter
    def IntegrateNoise(self, value: Any) -> None:
        count = len(self._polynomials.A)
        if np.size(value) not in (1, count) or not np.isin(value, (0, 1)).all():
            raise ValueError(f"IntegrateNoise must be True or False, or one for each of {count} output(s).")
        outputs = tuple(np.flatnonzero(np.resize(value, count)).tolist())
        self._polynomials, self._known = replace(self._polynomials, integrated=outputs), {}

    @property
    def InputDelay(self) -> Array:
        """Always zero, since a delay is held as leading zeros of B."""
        return np.zeros(self.ninputs)

    @InputDelay.setter
    def InputDelay(self, value: Any) -> None:
        if np.any(value):
            raise ValueError(
                f"A delay cannot be added in place. Use sys = idpoly(sys, InputDelay={value!r})."
            )

    @property
    def _continuous(self) -> bool:  # type: ignore[override]
        return self._polynomials.continuous

    def _parameters(self) -> Parameters:
        if not self._kept_parameters:
            self._kept_parameters = [
                Parameter(
                    name, getattr(self._polynomials, name)[i][j], role="delayed" if name == "B" else "monic"
                )
                for name, i, j in self._polynomials.entries
            ]
        return Parameters(self._kept_parameters)

    def _parameter_groups(self) -> Group:
        tables = self._polynomials.with_arrays(self._parameters().parts)  # type: ignore[arg-type]
        return Group(**{name: as_shown(name, getattr(tables, name)) for name in "ABCDF"})

    @property
    def _has_separate_blocks(self) -> bool:
        """Without A each ratio gets states of its own, since a product of denominators loses digits."""
        A, F = ([entry for row in getattr(self._polynomials, name) for entry in row] for name in "AF")
        is_chain = self._continuous or self._has_first_basis
        return not is_chain and max(map(len, A)) == 1 and max(map(len, F), default=1) > 1

    @property
    def _is_in_first_format(self) -> bool:
        """Whether the first release reads its file. One ratio alone has the same states in both forms."""
        is_single = self.ninputs == 1 and not (np.any(self.nc) or np.any(self.nd))
        is_known = np.isfinite(self._parameters().values).all() and not self._polynomials.integrated
        return bool(is_known and (is_single or not self._has_separate_blocks))

    def _realizer(self) -> Callable[[Sequence[Array]], DelayedSystem]:
        if not self._has_separate_blocks:
            return lambda arrays: DelayedSystem.prompt(*self._polynomials.with_arrays(arrays).realization())
        in_blocks = super()._realizer()

        def realize(arrays: Sequence[Array]) -> DelayedSystem:
            system = in_blocks(arrays)
            return DelayedSystem.prompt(*system.merged(self.ninputs), system.K)

        return realize

    def _ratios(self, arrays: Sequence[Array]) -> list[list[Ratio]]:
        tops, bottoms = self._polynomials.with_arrays(arrays).transfer_function()
        return [
            [(*ratio, 0.0) for ratio in zip(*rows, strict=True)] for rows in zip(tops, bottoms, strict=True)
        ]

    def _gain_at(self, arrays: Sequence[Array]) -> Array:
        p, settled = (
            self._polynomials.with_arrays(arrays),
            slice(-1, None) if self._continuous else slice(None),
        )
        A, B, F = (np.array([[entry[settled].sum() for entry in row] for row in t]) for t in (p.A, p.B, p.F))
        return np.linalg.solve(A, B / F)

    def _noise_ratios(self, arrays: Sequence[Array]) -> list[tuple[Array, Array]]:
        polynomials = self._polynomials.with_arrays(arrays)
        pairs = ([row[0], polynomials.noise_denominator(i)] for i, row in enumerate(polynomials.C))
        return [tuple(stacked(pair, False)) for pair in pairs]

    @property
    def _dead_times(self) -> Array:
        return np.zeros(self.shape)

    @property
    def _state_count(self) -> int:
        if self._has_separate_blocks:
            return super()._state_count
        return self._remembered("order", lambda: len(self._polynomials.realization()[0]))

    def poles(self) -> Array:
        """The poles from u to y, each once, however many channels show it."""
        if self._has_separate_blocks:
            return super().poles()
        A = self._polynomials.realization(with_noise=not self.ninputs)[0]
        return np.linalg.eigvals(A).astype(complex)

    def certify(self, exact: bool = False) -> Certificate:
        """Prove that the poles from u to y, or those of a time series, are stable."""
        self._require_values()
        p = self._polynomials
        noise = [] if self.ninputs else [p.noise_denominator(i) for i in range(self.noutputs)]
        own = [] if p.is_coupled else [row[i] for i, row in enumerate(p.A)]
        verdict = certify_denominators(
            [*own, *noise, *(entry for row in p.F for entry in row)], self._continuous, exact
        )
        if verdict and p.is_coupled:
            A = Polynomials.checked(p.A, None, 1, 1, 1, self._continuous).realization()[0]
            return min(verdict, certify_dynamics(A, self._continuous, exact), key=lambda each: each.margin)
        return verdict

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        polynomials, v = self._polynomials, "s" if self.Ts == 0 else "z"
        tables = {name: getattr(polynomials, name) for name in "ABCDF"}
        shown = {
            name: table
            for name, table in tables.items()
            if any(len(entry) > 1 or name == "B" for row in table for entry in row)
        }

        def term(numerator: str, denominator: str, signal: str) -> str:
            top = f"{numerator}({v})" if numerator in shown else ""
            ratio = f"[{top or 1}/{denominator}({v})]" if denominator in shown else top
            return f"{ratio} {signal}(t)".strip()

        integrator = (" / s" if self.Ts == 0 else " / (1 - z^-1)") * bool(polynomials.integrated)
        spreads = dict(zip(polynomials.entries, sds or (), strict=False))
        right = [term("B", "F", "u")] * bool(self.ninputs) + [term("C", "D", "e") + integrator]
        kinds = {"A": "AR", "AB": "ARX", "B": "FIR", "AC": "ARMA", "ABC": "ARMAX", "BF": "OE", "BCDF": "BJ"}
        kind = (
            f"{'Continuous' if self.Ts == 0 else 'Discrete'}-time {kinds.get(''.join(shown), 'polynomial')}"
        )
        lines = [f"{kind} model: {term('A', '', 'y')} = {' + '.join(right)}"]
        for name, table in shown.items():
            for i, j in np.ndindex(len(table), len(table[0])):
                place = f"{i + 1}_" * (len(table) > 1) + f"{j + 1}" * (len(table[0]) > 1)
                terms = written(table[i][j], self._continuous, spreads.get((name, i, j)))
                lines.append(f"  {name}{place.rstrip('_')}({v}) = {terms}")
        return "\n".join(lines)

    def _to_fields(self) -> dict[str, Any]:
        """The fields of the state-space form, as for any linear model, and the polynomials beside them."""
        saved: dict[str, Any] = {}
        for name in "ABCDF":
            saved |= table_fields(name, getattr(self._polynomials, name), self._continuous)
        if self._polynomials.integrated:
            saved["IntegrateNoise"] = np.reshape(self.IntegrateNoise, (-1, 1))
        is_template = np.isnan(values := self._parameters().values).any()
        source = self._with_values(np.nan_to_num(values)) if is_template else self
        return {**source.to_control()._to_fields(), "Polynomials": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_is_noise_per_sample" not in state:  # the first release pickled it
            self._has_first_basis = bool(self._x0.any())

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "IdPoly":
        found, saved = IdSS._from_fields(fields), require(fields, "Polynomials")[0]
        A, B, C, D, F = (saved_table(saved, name, found.noutputs, found.Ts == 0) for name in "ABCDF")
        common = cls._common_fields(fields) | {
            "x0": None,
            "IntegrateNoise": saved.get("IntegrateNoise", False),
        }
        model = cls(A, B, C, D, F, found.NoiseVariance, **common)
        known = model._with_values(np.nan_to_num(model._parameters().values))
        form = known._realization()
        if (name := _first_mismatch(found, form[:5])) is None:
            model.x0 = found.x0
        elif _first_mismatch(found, known._polynomials.realization()) is None:  # the first release's basis
            model._has_first_basis = bool(found.x0.any())
            model.x0 = found.x0 if model._has_first_basis else None
        else:
            raise ValueError(f"The saved model's matrix {name} does not fit its polynomials.")
        return model


def _first_mismatch(model: IdSS, matrices: Sequence[Array]) -> str | None:
    for name, expected in zip("ABCDK", matrices, strict=True):
        found = getattr(model, name)
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-9, atol=0):
            return name
    return None
