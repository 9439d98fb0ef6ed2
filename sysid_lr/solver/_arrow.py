"""A Hessian whose first unknowns come in small groups that are coupled only through the rest."""

from typing import NamedTuple

import numpy as np

from sysid_lr._typing import Array


class Arrow(NamedTuple):
    """[blockdiag(local), coupling; coupling', shared]. Time and memory are linear in the number of groups."""

    local: Array  # (groups, size, size)
    coupling: Array  # (groups, size, shared unknowns)
    shared: Array

    @property
    def local_size(self) -> int:
        return self.local.shape[0] * self.local.shape[1]

    def diagonal(self) -> Array:
        return np.append(self.local.diagonal(axis1=1, axis2=2), self.shared.diagonal())

    def __matmul__(self, vector: Array) -> Array:
        own, rest = vector[: self.local_size], vector[self.local_size :]
        coupling = self.coupling.reshape(len(own), len(rest))
        of_own = (self.local @ own.reshape(*self.local.shape[:2], 1)).ravel() + coupling @ rest
        return np.concatenate([of_own, own @ coupling + self.shared @ rest])


class Elimination:
    """The damped Hessian with its groups solved for: the Schur complement, and the way back from it."""

    def __init__(self, arrow: Arrow, damping: Array) -> None:
        self._size, (groups, width, _) = arrow.local_size, arrow.local.shape
        damped = arrow.local + damping[: self._size].reshape(groups, width, 1) * np.eye(width)
        self._inverses = np.linalg.inv(damped)
        self._following = (self._inverses @ arrow.coupling).reshape(self._size, len(arrow.shared))
        self.complement = arrow.shared - arrow.coupling.reshape(self._following.shape).T @ self._following
        self.complement.flat[:: len(arrow.shared) + 1] += damping[self._size :]

    def reduced(self, gradient: Array) -> Array:
        """The gradient in the shared unknowns, with the groups at their best."""
        return gradient[self._size :] - gradient[: self._size] @ self._following

    def completed(self, gradient: Array, step: Array) -> Array:
        """A step in the shared unknowns and any after them, with the groups' best step put in front."""
        own = (self._inverses @ gradient[: self._size].reshape(*self._inverses.shape[:2], 1)).ravel()
        return np.concatenate([-own - self._following @ step[: len(self.complement)], step])
