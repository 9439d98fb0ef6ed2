"""A network as sympy equations in the user's units."""

from typing import Any

import numpy as np

from sysid_lr.models._equations import PrintedEquations, combination, number
from sysid_lr.models._network_system import NetworkSystem


class NetworkEquations(PrintedEquations):
    """A list of `sympy.Eq`, each of which gives one symbol from those before it.

    They are v1, w1, v2, w2, ... for the units, then x1_next, ... and y1, ... The equations are solved for
    these, so L and E do not appear. It prints five digits and holds them all.

    Attributes
    ----------
    v, w, x_next, y : sympy.Matrix
        The columns of right sides, in x1, x2, ..., u1, u2, ... and the units' v1, w1, ...
    """

    def __init__(self, system: NetworkSystem) -> None:
        import sympy

        order, units, scaling = system.order, system.units, system.scaling
        counts = {"x": order, "v": units, "w": units, "u": len(system.delays), "y": len(scaling.y_offset)}
        x, v, w, u, y = (sympy.symbols(f"{letter}1:{count + 1}") for letter, count in counts.items())
        sides = [combination(row, [*x, *w, *u, sympy.S.One]) for row in system.explicit_in_user_units()]
        arguments = [
            sympy.Min(number(limit), side, evaluate=False) if np.isfinite(limit) else side
            for limit, side in zip(system.limits.tolist(), sides, strict=False)
        ]
        ramps = [(symbol + sympy.sqrt(symbol**2 + 1) - 1) / 2 for symbol in v]
        columns = arguments, ramps, sides[units : units + order], sides[units + order :]
        self.v, self.w, self.x_next, self.y = (sympy.Matrix(len(part), 1, part) for part in columns)

        pairs: list[Any] = [pair for k in range(units) for pair in ((v[k], arguments[k]), (w[k], ramps[k]))]
        pairs += zip([*(sympy.Symbol(f"{state}_next") for state in x), *y], sides[units:], strict=True)
        equalities = [sympy.Eq(*pair, evaluate=False) for pair in pairs]
        super().__init__(equalities, equalities, {}, system.delays)
