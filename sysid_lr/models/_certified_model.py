"""The base of the model classes that are proved stable, and that of the implicit ones among them."""

import os
from pathlib import Path
from typing import Any, TypeVar

from sysid_lr.models._certificate import Certificate, refusal
from sysid_lr.models._model import Model
from sysid_lr.models.codegen._c import write_c
from sysid_lr.models.codegen._matlab import write_matlab

ImplicitT = TypeVar("ImplicitT", bound="ImplicitModel")


class CertifiedModel(Model):
    """A discrete model that carries a proof of its stability. A subclass supplies `_check_proof`."""

    def certify(self, exact: bool = False) -> Certificate:
        """Recheck the model's guarantee from the stored coefficients and certificate.

        Parameters
        ----------
        exact : bool
            Prove it in rational arithmetic, about the very numbers that are stored. By default the check is
            in floating point, with an allowance for rounding.

        Returns
        -------
        Certificate
            It has `ok`; a `margin` that is positive exactly when that is true; the `reason` for a failure;
            and the `kind` of proof, "contracting" or "bounded".
        """
        if self.Ts == 0:
            return refusal("dt was set to 0, but the certificate is for a discrete model.", exact=exact)
        return self._check_proof(exact)

    def _certificate(self) -> Certificate:
        return self.certify()

    def _check_proof(self, exact: bool) -> Certificate:
        raise NotImplementedError


class ImplicitModel(CertifiedModel):
    """A certified model e(x+) = f(x, u), y = g(x, u), which can write itself as code."""

    _system: Any  # a ScaledSystem, of the kind that a subclass declares

    def _adopt(self, system: Any, **properties: Any) -> None:
        """Initialise the model from a system that is already checked."""
        raise NotImplementedError

    @classmethod
    def _from_system(cls: type[ImplicitT], system: Any, **properties: Any) -> ImplicitT:
        model = cls.__new__(cls)
        model._adopt(system, **properties)
        return model

    def _check_proof(self, exact: bool) -> Certificate:
        return self._system.certify(exact)

    def to_matlab(self, path: str | os.PathLike[str]) -> Path:
        """Write the step function ``[x_next, y] = name(x, u)`` for MATLAB and Octave. It needs no toolbox.

        Parameters
        ----------
        path : str or path
            The file, ``name.m``. Its states are those of `sim` and `x0`.

        Returns
        -------
        Path
            The file that was written.
        """
        return write_matlab(path, self, self._system, self.certify())

    def to_c(self, path: str | os.PathLike[str]) -> Path:
        """Write the step function ``int name_step(x, u, x_next, y)`` in C99. It allocates nothing.

        Parameters
        ----------
        path : str or path
            The file: ``name.c`` to compile and link, or ``name.h`` to include. Its states are those of `sim`
            and `x0`.

        Returns
        -------
        Path
            The file that was written.
        """
        return write_c(path, self, self._system, self.certify())
