"""What the simulation error needs of a model, whatever its class."""

from typing import Any, NamedTuple, Protocol

from sysid_lr._typing import Array


class Form(Protocol):
    """A class of models at one structure."""

    @property
    def order(self) -> int: ...

    @property
    def outputs(self) -> int: ...

    @property
    def is_linear_in_state(self) -> bool: ...

    @property
    def free(self) -> Array:
        """The positions of the coefficients that are unknown."""

    def expand(self, free: Array) -> Any:
        """All the coefficients, from those."""

    def input_values(self, u: Array) -> Array:
        """The signals that drive the model, one row a sample."""


class Tangents(NamedTuple):
    """A model to first order along a run. The last index is the sample.

    A parameter times a signal is a term in one equation. The equations are any inner ones, and then those of
    the next state and of the output.
    """

    signals: Array
    responses: Array  # of [the next state, the output], to [each inner equation, the state]


class Dynamics(Protocol):
    """One model, differentiated in whichever parameters are cheapest. `in_coefficients` converts.

    Several runs may lie end to end. `begins` then flags the first sample of each, as in a `Piece`.
    """

    @property
    def structure(self) -> Form: ...

    @property
    def entries(self) -> tuple[Array, Array]:
        """The equation and the signal of each parameter."""

    def simulate(
        self, driving: Array, start: Array, begins: Array | None = None, guess: Array | None = None
    ) -> tuple[Array, Array]:
        """The outputs, and the states, which run one sample longer. A `guess` of those can save time."""

    def start_jacobians(self, starts: Array) -> Array:
        """Derivatives are taken in some function of each start. These are its Jacobians."""

    def equilibrium(self, driving: Array) -> Array:
        """The state at rest under one row of driving signals."""

    def equilibrium_slopes(self, driving: Array, state: Array) -> Array:
        """The derivative of that start with respect to the parameters."""

    def tangents(self, driving: Array, states: Array, is_start: Array) -> Tangents:
        """At each of these samples, some of which may start an experiment."""

    def in_coefficients(self, derivative: Array) -> Array:
        """From a row for each parameter to a row for each free coefficient."""
