"""Certified models with everything that an export must carry, and inputs to drive them."""

import functools
from dataclasses import replace

import numpy as np

from sysid_lr import ImplicitNetworkModel, ImplicitPolyModel, LTIImplicitModel, iddata, lrest, sim
from sysid_lr.models._scaling import Scaling

AWKWARD_NAMES = [
    'it\'s "x" */ int x; /* $name @ %s %{ ...',
    "a\nerror('run')\r\n#error run\u2028\u202e\0 ??/",
    "Füllstand °C 水 \\",
]
NAMES = ["cubic", "pendulum", "mimo", "delayed", "scaled", "input_free", "fitted", "linear", "linear_delayed"]
NETWORKS = ["network", "saturating", "no_units"]
NAMES += NETWORKS


def _mimo():
    return ImplicitPolyModel(
        e=["4*x1 + x2/2 + x1**3 + x1*x2**2", "4*x2 - x1/2 + x2**3 + x1**2*x2 + x2**2/10"],
        f=["x1 + x2 + x1*x2/10 + u1 + u1*u2/3 + 1/4", "2*x2 - x1 + x1**2/10 - u2 + u2**2/5"],
        g=["x1 + x2**2/10 + u2/2 + 3", "x2 - x1 + u1**2"],
        Ts=0.05,
    )


def _pendulum():
    return ImplicitPolyModel(
        e=["3*x1 + sin(x1)/2 + x1**3", "3*x2 + cos(2*x1 - x2 + 0.3)/5"],
        f=["x1 + x2/2", "x2 - sin(x1)/2 + u1 + cos(2*u1 + 1)"],
        g=["sin(x1) + x2 + sin(u1)"],
        Ts=0.1,
    )


def _linear():
    return LTIImplicitModel(
        E=[[2, 0.1], [0, 1]],
        F=[[1.7, 0.6], [-0.3, 0.8]],
        K=[[1, 0.2], [0, -1]],
        C=np.eye(2),
        D=[[0, 0.5], [0, 0]],
        Ts=0.2,
    )


def network_matrices(feedback):
    """Two states, three units, two inputs and two outputs. The units' `feedback` sets the guarantee."""
    rng = np.random.default_rng(2)
    shapes = {"C1": (3, 2), "D12": (3, 2), "bv": 3, "B2": (2, 2), "bx": 2}
    shapes |= {"C2": (2, 2), "D21": (2, 3), "D22": (2, 2), "by": 2}
    return {name: rng.standard_normal(shape) for name, shape in shapes.items()} | {
        "L": [2, 1, 1.5],
        "D11": np.tril(rng.standard_normal((3, 3)), -1) / 2,
        "E": [[2, 0.3], [-0.1, 1.5]],
        "F": [[0.8, 0.5], [-0.4, 0.6]],
        "B1": feedback * rng.standard_normal((2, 3)),
    }


def _fitted():
    u = np.random.default_rng(1).standard_normal((300, 2))
    z = iddata(1e3 + 50 * sim(model_called("mimo"), u), 20 + u, 0.05)
    return lrest(z, 2, Degree=5, InputDegree=2, Feedthrough=True, InputDelay=[0, 1], Refine=False)


def _changed(model, **changes):
    return type(model)._from_system(replace(model._system, **changes), Ts=model.Ts)


def _in_awkward_units(model):
    scaling = Scaling(
        u_offset=np.array([300.0, 0.0]),
        u_scale=np.array([10.0, 1e-4]),
        y_offset=np.array([4e5, 0.0]),
        y_matrix=np.array([[1e3, 200.0], [0.0, 1e-5]]),
        x_offset=np.array([4e5, -2e-6]),
        x_matrix=np.array([[100.0, 99.0], [1e-6, 1e-6]]),
        gain=1e7,
    )
    return _changed(model, scaling=scaling, delays=(1, 0))


@functools.cache
def model_called(name):
    """Shared between tests: copy it before changing it."""
    return {
        "cubic": lambda: ImplicitPolyModel(e=["2*x1 + x1**5 + x1**3"], f=["x1 + u1**3 + u1"], g=["x1"]),
        "pendulum": _pendulum,
        "mimo": _mimo,
        "delayed": lambda: _changed(model_called("mimo"), delays=(3, 1)),
        "scaled": lambda: _in_awkward_units(model_called("mimo")),
        "input_free": lambda: ImplicitPolyModel(e=["2*x1"], f=["x1"], g=["x1"], Ts=-1),
        "fitted": _fitted,
        "linear": _linear,
        "linear_delayed": lambda: _changed(_linear(), delays=(0, 2)),
        "network": lambda: _in_awkward_units(ImplicitNetworkModel(**network_matrices(0.2), Ts=0.1)),
        "saturating": lambda: ImplicitNetworkModel(
            **network_matrices(3), limits=[4, 2, 9], InputDelay=[0, 3]
        ),
        "no_units": lambda: ImplicitNetworkModel(
            F=[[0.5, 0.2], [0, -0.3]], B2=[1, 2], C2=[1, -1], bx=1, by=2
        ),
    }[name]()


def experiment(model, samples=60):
    """(u, x0, y, x). The last third of u is 100 times as large, and jumps straight back to nothing."""
    rng, scaling = np.random.default_rng(5), model._system.scaling
    scaled = rng.standard_normal((samples, model.ninputs))
    scaled[2 * samples // 3 : -5] *= 100
    if isinstance(model, ImplicitNetworkModel):  # where a plain formula for the ramp would cancel
        scaled[-7:-5] *= 1e15
    scaled[-5:] = 0
    u = scaling.u_offset + scaling.u_scale * scaled
    past = np.repeat(np.arange(model.ninputs), model._system.delays)
    own = scaling.states(rng.standard_normal(len(scaling.x_offset)))
    x0 = np.append(own, u[np.arange(len(past)), past])
    y, _, x = sim(model, u, x0, nargout=3)
    return u, x0, y, x


def assert_same_signals(found, expected):
    """To 1e-8 of each sample, or near zero of the channel's usual size, which the large inputs do not set."""
    assert found.shape == expected.shape
    usual = np.median(np.abs(expected), axis=0)
    assert (np.abs(found - expected) <= 1e-8 * np.maximum(np.abs(expected), usual)).all()
