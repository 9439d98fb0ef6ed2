"""What the simulation error needs of a model, whatever its class."""

from collections.abc import Iterator
from typing import Any, Protocol

from sysid_lr._typing import Array


class Form(Protocol):
    """A class of models at one structure."""

    @property
    def order(self) -> int: ...

    @property
    def outputs(self) -> int: ...

    @property
    def free(self) -> Array:
        """The positions of the coefficients that are unknown."""

    def expand(self, free: Array) -> Any:
        """All the coefficients, from those."""

    def input_values(self, u: Array) -> Array:
        """The signals that drive the model, one row a sample."""


class Dynamics(Protocol):
    """One model, differentiated in whichever parameters are cheapest. `in_coefficients` converts."""

    @property
    def structure(self) -> Form: ...

    @property
    def parameters(self) -> int: ...

    def simulate(self, driving: Array, start: Array) -> tuple[Array, Array]:
        """The outputs and the states. The states run one sample longer."""

    def equilibrium(self, driving: Array) -> Array:
        """The state at rest under one row of driving signals."""

    def equilibrium_slopes(self, driving: Array, state: Array) -> Array:
        """Its derivative with respect to the parameters."""

    def slices(self, driving: Array, states: Array) -> Iterator[tuple[slice, Array]]:
        """The outputs' Jacobian over each run of samples: (samples, outputs, order + parameters)."""

    def pull_back(self, driving: Array, states: Array, errors: Array) -> Array:
        """Jacobian' @ errors by one backward pass, for about the price of a simulation."""

    def in_coefficients(self, derivative: Array) -> Array:
        """From a row for each parameter to a row for each free coefficient."""
