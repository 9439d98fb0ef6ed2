"""Write a model as a MATLAB function that needs no toolbox and also runs in Octave."""

import os
from pathlib import Path
from string import Template

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models._certificate import Certificate
from sysid_lr.models._idss import IdSS
from sysid_lr.models._implicit import ImplicitSystem
from sysid_lr.models._model import Model
from sysid_lr.models._network_system import NetworkSystem
from sysid_lr.models._scaled_system import ScaledSystem
from sysid_lr.models.codegen import _source
from sysid_lr.sos._basis import Basis

# The keywords of MATLAB and of Octave, then the functions that the generated code calls.
_TAKEN_NAMES = """
    break case catch classdef continue else elseif end for function global if otherwise parfor persistent
    return spmd switch try while do until unwind_protect unwind_protect_cleanup end_try_catch
    end_unwind_protect endarguments endclassdef endenumeration endevents endfor endfunction endif endmethods
    endparfor endproperties endspmd endswitch endwhile
    abs all basis_values cos double error isfinite norm numel prod repmat reshape sin size solve_state
    zeros
"""

_FUNCTION = Template("""\
function [x_next, y] = $name(x, u) %#codegen
%$title One sample of an identified model.
%   [x_next, y] = $name(x, u) gives the output at this sample and the state at the next.
%   x is $nx-by-1 and u is $nu-by-1. To simulate from the zero state, with one row of U a sample:
%
%       x = zeros($nx, 1);
%       for t = 1:size(U, 1)
%           [x, Y(t, :)] = $name(x, U(t, :));
%       end
%
$description

if numel(x) ~= $nx || numel(u) ~= $nu
    error('sysid_lr:size', 'x must be $nx-by-1 and u $nu-by-1: this function takes one sample.');
end
x = double(x(:));
u = double(u(:));

$tables

$body""")

_LINEAR = """\
y = C * x + D * u;
x_next = A * x + B * u;
end
"""

_POLYNOMIAL = Template("""\
x_next = zeros($nx, 1);
$delays
% The polynomials act on scaled states and inputs.
z = X_INVERSE * (x(1:$order) - X_OFFSET);
m = basis_values(z, X_POWERS, X_ANGLES);
w = basis_values((u - U_OFFSET) ./ U_SCALE, U_POWERS, U_ANGLES);
y = G * m(1:size(G, 2)) + GU * w;
z = solve_state(z, m, F * m(1:size(F, 2)) + FU * w, E, JACOBIAN, X_POWERS, X_ANGLES);
x_next(1:$order) = X_OFFSET + X_MATRIX * z;
end

function values = basis_values(v, powers, angles)
% Products of powers of v, and of the sine and cosine of each angle.
phases = angles * [v; 1];
generators = [v', reshape([sin(phases), cos(phases)]', 1, [])];
values = prod(repmat(generators, size(powers, 1), 1) .^ powers, 2);
end

function z = solve_state(z, m, target, E, jacobian, powers, angles)
% Solve e(z) = target. e is strongly monotone, so Newton's method converges if it is damped.
% Each state and each equation is judged by its own size.
origin = z;
best = 0;
fraction = 1;
for attempt = 1:2000
    residual = target - E * m(1:size(E, 2));
    is_rounding = abs(residual) < 4e-15 * (abs(E) * abs(m(1:size(E, 2))));
    residual(is_rounding) = 0;  % it would drown the smaller equations
    miss = norm(residual, 1);
    if attempt == 1 || miss <= (1 - 0.1 * fraction) * best
        origin = z;
        best = miss;
        fraction = 1;
        slopes = reshape(jacobian * m(1:size(jacobian, 2)), $order, $order)';
        scale = abs(slopes(1:$order + 1:end)') .^ 0.5;  % or unequal slopes would pass for a singular matrix
        z = z + ((slopes ./ (scale * scale')) \\ (residual ./ scale)) ./ scale;
    else
        fraction = fraction / 2;
        z = (z + origin) / 2;
    end
    % A Newton step squares this error. Below 1e-300 a state has too few digits for a relative test.
    if all(abs(z - origin) <= 3e-7 * abs(origin) + 1e-300) || ~all(isfinite(z))
        return
    end
    m = basis_values(z, powers, angles);
end
error('sysid_lr:newton', 'The next state was not found.');
end
""")

_NETWORK = Template("""\
x_next = zeros($nx, 1);
$delays
% The signals are the scaled state, the units, the scaled input and 1. Each unit sees only those before it.
signals = [X_INVERSE * (x(1:$order) - X_OFFSET); zeros($count, 1); (u - U_OFFSET) ./ U_SCALE; 1];
${units}\
y = OUTPUTS * signals;
x_next(1:$order) = X_OFFSET + X_MATRIX * (STATES * signals);
end
""")

_UNITS = Template("""\
for k = 1:$count
    v = UNITS(k, :) * signals;
${saturation}\
    root = (v * v + 1) ^ 0.5;
    if v > 0
        signals($order + k) = 0.5 * (v + root - 1);
    else
        signals($order + k) = 0.5 / (root - v) - 0.5;  % the same ramp, without cancelling
    end
end
""")


def write_matlab(
    path: str | os.PathLike[str],
    model: Model,
    system: ImplicitSystem | NetworkSystem,
    certificate: Certificate,
) -> Path:
    file = _source.source_file(path, ".m")
    if file.stem in _TAKEN_NAMES.split():
        raise ValueError(
            f"The function takes its name from the file, and MATLAB needs {file.stem!r} for itself. "
            f"Use another, such as '{file.stem}_model.m'."
        )
    if isinstance(model, IdSS):
        tables, body = {name: getattr(model, name) for name in "ABCD"}, _LINEAR
    elif isinstance(system, NetworkSystem):
        tables, sizes = _source.network_tables(system), {"order": system.order, "count": system.units}
        saturation = "    if v > LIMITS(k)\n        v = LIMITS(k);\n    end\n" * ("LIMITS" in tables)
        units = _UNITS.substitute(sizes, saturation=saturation) if system.units else ""
        body = _NETWORK.substitute(sizes, nx=model.nstates, delays=_delays(system), units=units)
    else:
        structure = system.structure
        tables = _basis_tables("X", structure.states) | _basis_tables("U", structure.inputs)
        tables |= _source.polynomial_tables(system)
        body = _POLYNOMIAL.substitute(nx=model.nstates, order=structure.order, delays=_delays(system))
    source = _FUNCTION.substitute(
        name=file.stem,
        title=file.stem.upper(),
        nx=model.nstates,
        nu=model.ninputs,
        description=_source.comment("%   ", _source.description(model, system, certificate, "({})", 1)),
        tables="\n".join(f"{name} = {_literal(table)};" for name, table in tables.items()),
        body=body,
    )
    return _source.write_source(file, source, certificate)


def _basis_tables(letter: str, basis: Basis) -> dict[str, Array]:
    return {f"{letter}_POWERS": np.array(basis.monomials), f"{letter}_ANGLES": basis.angle_matrix}


def _delays(system: ScaledSystem) -> str:
    return "".join(
        f"x_next({start + 1}:{stop}) = [u({k + 1}); x({start + 1}:{stop - 1})];\nu({k + 1}) = x({stop});\n"
        if stop - start > 1
        else f"x_next({stop}) = u({k + 1});\nu({k + 1}) = x({stop});\n"
        for k, start, stop in _source.delay_slots(system)
    )


def _literal(table: Array) -> str:
    """A matrix; a vector becomes a column."""
    if not table.size:
        return f"zeros{table.shape}"
    rows = [" ...\n        ".join(_source.number_lines(row)) for row in table.reshape(len(table), -1)]
    return f"[{rows[0]}]" if len(rows) == 1 else "\n    ".join(["[", *rows]) + "]"
