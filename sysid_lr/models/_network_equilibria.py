"""Where a network comes to rest under a constant input. A bounded one may do so in many places, or none."""

import numpy as np

from sysid_lr._typing import Array
from sysid_lr._warnings import warn
from sysid_lr.models._linear import spectral_radius
from sysid_lr.models._network_proof import check_network
from sysid_lr.models._network_system import NetworkSystem

_RUNS = [4**k for k in range(3, 9)]  # the lengths of the successive runs towards rest
_AT_REST, _SAME = 1e-10, 1e-4  # a step, and the distance between two states, against the terms of a step
_UNDERFLOW = 1e-290


def operating_point(system: NetworkSystem, u: Array, start: Array, is_chosen: bool) -> tuple[Array, str]:
    """A scaled equilibrium, and words that say which. `is_chosen` tells whether the user gave `start`."""
    search, start = _Search(system, u), system.scaling.scale_states(start)
    under = f"u0 = {_listed(u)}"
    if check_network(system).kind == "contracting" and (z := search.solved_from(start)) is not None:
        return z, f"the equilibrium under {under}, {search.describe(z)}"

    origin = "start" if is_chosen else "the model's x0"
    z = search.reached_from(start)
    found = search.around(start) if z is None or not is_chosen else []
    if z is None and not found:
        raise ValueError(
            f"No equilibrium was found for {under}: a run from {origin} does not come to rest, and Newton's "
            "method does not converge. Give another start, or x0 to linearise at a state of your choice."
        )
    notes = []
    if z is None:
        z = found[0]
        notes.append(f"A run from {origin} had not come to rest after {sum(_RUNS)} samples.")
    if (radius := search.radius(z)) >= 1:
        notes.append(
            f"It is unstable, with a pole of magnitude {radius:.4g}, so the model does not stay there."
        )
    if others := [other for other in found if not search.are_same(z, other)]:
        listing = "; ".join(
            f"{search.describe(other)} ({'stable' if search.radius(other) < 1 else 'unstable'})"
            for other in others
        )
        notes.append(f"Other equilibria were found: {listing}. Choose among them with start.")
    words = f"an equilibrium under {under}, {search.describe(z)}, sought from {origin}"
    if notes:
        warn(" ".join([f"linearize took {words}.", *notes]))
    return z, words


def _listed(values: Array) -> str:
    return f"[{', '.join(f'{value:.6g}' for value in values)}]"


class _Search:
    """Under the input u, in the user's units. The states are scaled."""

    def __init__(self, system: NetworkSystem, u: Array) -> None:
        self._system, self._u = system, u
        self._dynamics, self._driving = system.dynamics, system.driving(u[None])
        self._sizes = np.abs(system.weights.explicit()[system.units :][: system.order])

    def describe(self, z: Array) -> str:
        x = self._system.scaling.states(z)
        return f"x = {_listed(x)} with y = {_listed(self._system.simulate(self._u[None], x)[0][0])}"

    def radius(self, z: Array) -> float:
        """The magnitude of the largest pole there."""
        return spectral_radius(self._system.jacobians(z, self._u)[0])

    def are_same(self, z: Array, other: Array, tolerance: float = _SAME) -> bool:
        signals = np.abs(self._dynamics.signals(self._driving, z[None])[0][:, 0])
        signals[len(z) : len(z) + self._system.units] += 1  # a unit's rounding does not vanish with its value
        size = (self._sizes @ signals).max()
        return bool(np.isfinite(size) and np.abs(z - other).max() <= tolerance * size + _UNDERFLOW)

    def _is_at_rest(self, z: Array) -> bool:
        return self.are_same(z, self._run(z, 1)[1], _AT_REST)

    def solved_from(self, guess: Array) -> Array | None:
        """The one that Newton's method finds, stable or not."""
        z = self._dynamics.equilibrium(self._driving, guess)
        return z if self._is_at_rest(z) else None

    def reached_from(self, start: Array) -> Array | None:
        """The one that `start` is at, stable or not, or else the one at which a run from it settles."""
        if (z := self.solved_from(start)) is not None and self.are_same(z, start):
            return z
        for length in _RUNS:
            start = self._run(start, length)[-1]
            z = self.solved_from(start)
            if z is not None and self.are_same(z, start) and self.radius(z) < 1:
                return z
        return None

    def around(self, start: Array) -> list[Array]:
        """Those that a search finds, the nearest to the middle of a run first. There may be more."""
        middle = self._run(start, _RUNS[3]).mean(axis=0)
        found: list[Array] = []
        for guess in (middle, start, *self._system.scattered_states(self._driving[0, :-1])):
            z = self.solved_from(guess)
            if z is not None and not any(self.are_same(z, other) for other in found):
                found.append(z)
        return sorted(found, key=lambda z: float(np.linalg.norm(z - middle)))

    def _run(self, start: Array, length: int) -> Array:
        return self._dynamics.simulate(np.repeat(self._driving, length, axis=0), start)[1]
