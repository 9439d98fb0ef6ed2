"""Write a model as a C99 function that allocates nothing and keeps no state of its own.

In the templates @ stands for the model's prefix, which every name at file scope carries. Tables are
called @table_A and so on: in capitals alone they could be macros of a library, as M_E is in math.h.
"""

import os
from pathlib import Path
from string import Template
from typing import NamedTuple

from sysid_lr._typing import Array
from sysid_lr.models._certificate import Certificate
from sysid_lr.models._idss import IdSS
from sysid_lr.models._implicit import ImplicitSystem
from sysid_lr.models._model import Model
from sysid_lr.models._network_system import NetworkSystem
from sysid_lr.models._scaled_system import ScaledSystem
from sysid_lr.models.codegen import _source
from sysid_lr.sos._basis import Basis

_SIGNATURE = "int @step(const double x[], const double u[], double x_next[], double y[])"

_USAGE = Template("""\
// One sample of an identified model, in C99:
//
//     $signature;
//
// It gives the output at this sample and the state at the next. The sizes are x[$nx], u[$nu] and y[$ny];
// x_next may be x itself. It returns 0, or 1 if no finite next state was found.
//
""")

_FILE = Template("""
#ifndef SYSID_LR_@INCLUDED
#define SYSID_LR_@INCLUDED

#include <math.h>

enum { @NX = $nx, @NU = $nu, @NY = $ny };

$linkage$signature;

$tables

// sum += table * vector, for a table stored row by row.
static void @add_product(int rows, int columns, const double table[], const double vector[], double sum[])
{
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++)
            sum[i] += table[i * columns + j] * vector[j];
}
$helpers
$linkage$signature
{
    double next[@NX] = {0}, output[@NY] = {0};
    int status = 0;

$body
    for (int i = 0; i < @NY; i++)
        y[i] = output[i];
    for (int i = 0; i < @NX; i++) {
        x_next[i] = next[i];
        if (!isfinite(next[i]))
            status = 1;
    }
    return status;
}

#endif
""")

_LINEAR = """\
    @add_product(@NY, @NX, @table_C, x, output);
    @add_product(@NY, @NU, @table_D, u, output);
    @add_product(@NX, @NX, @table_A, x, next);
    @add_product(@NX, @NU, @table_B, u, next);
"""

_SCALED = Template("""\
    double v[@NU], shifted[$order], z[$order] = {0};
    for (int i = 0; i < @NU; i++)
        v[i] = u[i];
$delays
    // The model acts on scaled states and inputs.
    for (int i = 0; i < @NU; i++)
        v[i] = (v[i] - @table_U_OFFSET[i]) / @table_U_SCALE[i];
    for (int i = 0; i < $order; i++)
        shifted[i] = x[i] - @table_X_OFFSET[i];
    @add_product($order, $order, @table_X_INVERSE, shifted, z);

$step
    @add_product($order, $order, @table_X_MATRIX, z, next);
    for (int i = 0; i < $order; i++)
        next[i] += @table_X_OFFSET[i];
""")

_POLYNOMIAL = Template("""\
    double w[$input_terms], m[$state_terms], target[$order] = {0};
    @input_basis(v, w);
    @state_basis(z, m);
    @add_product(@NY, $G, @table_G, m, output);
    @add_product(@NY, $GU, @table_GU, w, output);
    @add_product($order, $F, @table_F, m, target);
    @add_product($order, $FU, @table_FU, w, target);
    status = @solve_state(target, z, m);
""")

_NETWORK = Template("""\
    // The signals are the state, the units, the input and 1. Each unit sees only those before it.
    double signals[$signals] = {0};
    for (int i = 0; i < $order; i++) {
        signals[i] = z[i];
        z[i] = 0.0;
    }
    for (int i = 0; i < @NU; i++)
        signals[$first_input + i] = v[i];
    signals[$signals - 1] = 1.0;
${units}\
    @add_product(@NY, $signals, @table_OUTPUTS, signals, output);
    @add_product($order, $signals, @table_STATES, signals, z);
""")

_UNITS = Template("""\
    for (int k = 0; k < $count; k++) {
        double sum = 0.0;
        @add_product(1, $signals, @table_UNITS + k * $signals, signals, &sum);
        signals[$order + k] = @ramp($argument);
    }
""")

_RAMP = """
// (v + sqrt(v^2 + 1) - 1) / 2, in a form that does not cancel where v is very negative.
static double @ramp(double v)
{
    const double root = sqrt(v * v + 1.0);
    return v > 0.0 ? 0.5 * (v + root - 1.0) : 0.5 / (root - v) - 0.5;
}
"""

_NEWTON = Template("""
// Replace b by inv(a) b. The symmetric part of a is positive definite, so no pivoting is needed.
static void @solve_linear(int n, double a[], double b[])
{
    for (int k = 0; k < n; k++)
        for (int i = k + 1; i < n; i++) {
            const double factor = a[i * n + k] / a[k * n + k];
            for (int j = k + 1; j < n; j++)
                a[i * n + j] -= factor * a[k * n + j];
            b[i] -= factor * b[k];
        }
    for (int i = n - 1; i >= 0; i--) {
        for (int j = i + 1; j < n; j++)
            b[i] -= a[i * n + j] * b[j];
        b[i] /= a[i * n + i];
    }
}

// Solve e(z) = target, starting from z and its basis m. e is strongly monotone, so Newton's method
// converges if it is damped. Each state and each equation is judged by its own size.
static int @solve_state(const double target[], double z[], double m[])
{
    double origin[$order] = {0}, best = 0.0, fraction = 1.0;
    for (int attempt = 0; attempt < 2000; attempt++) {
        double residual[$order], miss = 0.0;
        for (int i = 0; i < $order; i++) {
            double size = 0.0;
            residual[i] = -target[i];
            for (int j = 0; j < $E; j++) {
                const double term = @table_E[i * $E + j] * m[j];
                residual[i] += term;
                size += fabs(term);
            }
            if (fabs(residual[i]) < 4e-15 * size)  // rounding, which would drown the smaller equations
                residual[i] = 0.0;
            miss += fabs(residual[i]);
        }

        if (attempt == 0 || miss <= (1.0 - 0.1 * fraction) * best) {
            double jacobian[$order * $order] = {0};
            @add_product($order * $order, $JACOBIAN, @table_JACOBIAN, m, jacobian);
            @solve_linear($order, jacobian, residual);
            best = miss;
            fraction = 1.0;
            for (int i = 0; i < $order; i++) {
                origin[i] = z[i];
                z[i] -= residual[i];
            }
        } else {
            fraction /= 2.0;
            for (int i = 0; i < $order; i++)
                z[i] = (z[i] + origin[i]) / 2.0;
        }

        int is_settled = 1;
        for (int i = 0; i < $order; i++) {
            if (!isfinite(z[i]))
                return 1;
            if (fabs(z[i] - origin[i]) > 3e-7 * fabs(origin[i]) + 1e-300)  // a Newton step squares this error
                is_settled = 0;
        }
        if (is_settled)
            return 0;
        @state_basis(z, m);
    }
    return 1;
}
""")


class _Code(NamedTuple):
    tables: dict[str, Array]
    helpers: str  # functions
    body: str  # of the step


def write_c(
    path: str | os.PathLike[str],
    model: Model,
    system: ImplicitSystem | NetworkSystem,
    certificate: Certificate,
) -> Path:
    file = _source.source_file(path, ".c", ".h")
    if isinstance(model, IdSS):
        tables, helpers, body = {name: getattr(model, name) for name in "ABCD"}, "", _LINEAR
    elif isinstance(system, NetworkSystem):
        tables, helpers, body = _network_code(system)
    else:
        tables, helpers, body = _polynomial_code(system)
    common = {"signature": _SIGNATURE, "nx": model.nstates, "nu": model.ninputs, "ny": model.noutputs}
    code = _FILE.substitute(
        common,
        linkage="static inline " if file.suffix == ".h" else "",
        tables="\n".join(_declaration(name, table) for name, table in tables.items()),
        helpers=helpers,
        body=body,
    )
    # The suffix _step keeps the function clear of C's keywords and of its library.
    prefix = file.stem.removesuffix("_step") + "_"
    usage, code = (text.replace("@", prefix) for text in (_USAGE.substitute(common), code))
    about = _source.comment("// ", _source.description(model, system, certificate, "[{}]", 0))
    return _source.write_source(file, f"{usage}{about}\n{code}", certificate)


def _polynomial_code(system: ImplicitSystem) -> _Code:
    states, inputs, tables = (
        system.structure.states,
        system.structure.inputs,
        _source.polynomial_tables(system),
    )
    sizes = {name: table.shape[-1] for name, table in tables.items()}
    sizes |= {"order": states.variables, "state_terms": len(states), "input_terms": len(inputs)}
    helpers = _basis_function("state", states) + _basis_function("input", inputs) + _NEWTON.substitute(sizes)
    return _Code(tables, helpers, _in_user_units(system, _POLYNOMIAL.substitute(sizes)))


def _network_code(system: NetworkSystem) -> _Code:
    tables = _source.network_tables(system)
    sizes = {"order": system.order, "signals": tables["STATES"].shape[1]}
    argument = "sum > @table_LIMITS[k] ? @table_LIMITS[k] : sum" if "LIMITS" in tables else "sum"
    helpers, units = "", ""
    if system.units:
        helpers, units = _RAMP, _UNITS.substitute(sizes, count=system.units, argument=argument)
    step = _NETWORK.substitute(sizes, first_input=system.order + system.units, units=units)
    return _Code(tables, helpers, _in_user_units(system, step))


def _in_user_units(system: ScaledSystem, step: str) -> str:
    """`step` adds to the output, and replaces the scaled state z by the next."""
    return _SCALED.substitute(order=system.order, delays=_delays(system), step=step)


def _basis_function(kind: str, basis: Basis) -> str:
    generators, lines = [f"v[{k}]" for k in range(basis.variables)], []
    for number, (*weights, phase) in enumerate(basis.angle_matrix.tolist()):
        summands = [f"{weight!r} * v[{k}]" for k, weight in enumerate(weights) if weight]
        angle = " + ".join([*summands, repr(phase)])
        for wave in ("sin", "cos"):
            if any(powers[len(generators)] for powers in basis.monomials):  # an unused one draws a warning
                lines.append(f"const double {wave}{number} = {wave}({angle});")
            generators.append(f"{wave}{number}")
    lines.append("m[0] = 1.0;")
    for k, (parent, generator) in enumerate(basis.recipe[1:].tolist(), 1):
        lines.append(f"m[{k}] = {f'm[{parent}] * ' if parent else ''}{generators[generator]};")
    return (
        f"\nstatic void @{kind}_basis(const double v[], double m[])\n{{\n    "
        + "\n    ".join(lines)
        + "\n}\n"
    )


def _delays(system: ScaledSystem) -> str:
    lines = []
    for k, start, stop in _source.delay_slots(system):
        lines += [f"v[{k}] = x[{stop - 1}];", f"next[{start}] = u[{k}];"]
        if stop - start > 1:
            lines += [f"for (int i = {start + 1}; i < {stop}; i++)", "    next[i] = x[i - 1];"]
    return "".join(f"    {line}\n" for line in lines)


def _declaration(name: str, table: Array) -> str:
    rows = ("\n        ".join(_source.number_lines(row)) for row in table.reshape(-1, table.shape[-1]))
    entries = "".join(f"    {row},\n" for row in rows)
    return f"static const double @table_{name}[{' * '.join(map(str, table.shape))}] = {{\n{entries}}};"
