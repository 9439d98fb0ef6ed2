"""Plants that polynomials find hard, simulated without the package. Their inputs are of unit size."""

import numpy as np
import scipy.signal

from sysid_lr import IdData, compare


def _integrated(acceleration, u, step, substeps=10):
    """The position of a mass, by symplectic Euler steps under a held input."""
    position, speed, positions, h = 0.0, 0.0, np.empty(len(u)), step / substeps
    for t, force in enumerate(u.tolist()):
        positions[t] = position
        for _ in range(substeps):
            speed += h * acceleration(position, speed, force)
            position += h * speed
    return positions


def magnitude(u):
    """A resonance whose sign the sensor cannot see, so that no linear model explains anything."""
    return np.abs(scipy.signal.lfilter([0, 0.2, 0.1], [1, -1.5, 0.75], u))


def friction(u):
    return _integrated(lambda p, v, f: f - p - 0.4 * v - 0.4 * np.tanh(5 * v), u, 0.3)


def dead_zone(u):
    return scipy.signal.lfilter([0, 0.1, 0.05], [1, -1.5, 0.6], u - np.clip(u, -0.5, 0.5))


def pendulum(u):
    """Its swings pass one radian."""
    return _integrated(lambda p, v, f: 0.4 * f - np.sin(p) - 0.6 * v, u, 0.3)


def stiffening_spring(u):
    return _integrated(lambda p, v, f: f - p - 0.5 * p**3 - 0.8 * v, u, 0.3)


def products(u):
    """The input changes the rates, as a flow does in a heat exchanger."""
    x1, x2, y = 0.0, 0.0, np.empty(len(u))
    for t, flow in enumerate(u.tolist()):
        y[t] = x2
        x1, x2 = (0.7 - 0.1 * flow) * x1 + 0.3 * flow, (0.8 + 0.05 * flow) * x2 + 0.2 * x1
    return y


PLANTS = [magnitude, friction, dead_zone, pendulum, stiffening_spring, products]


def record(plant, samples=2000, noise=0.01, seed=0):
    """Under random levels that are held for one to eight samples. The noise is a share of the output."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-1.8, 1.8, samples + 50), random.integers(1, 9, samples + 50))[
        : samples + 50
    ]
    y = plant(u)
    return IdData((y + noise * y.std() * random.standard_normal(len(y)))[50:], u[50:], 1)


def validation_error(model, plant):
    """The RMS error on a fresh record without noise, over the output's spread."""
    return 1 - compare(record(plant, 4000, 0, seed=100), model, nargout=2)[1] / 100


def large_plant(samples, order=20, channels=3, units=10, seed=0):
    """Random modes with saturating feedback, under white inputs, with 1% of noise."""
    random = np.random.default_rng(seed)
    A = 0.85 * np.linalg.qr(random.standard_normal((order, order)))[0]
    B, C = random.standard_normal((order, channels)) / 3, random.standard_normal((channels, order))
    into, back = (np.linalg.qr(random.standard_normal((order, units)))[0] for _ in range(2))
    u, x = random.standard_normal((samples, channels)), np.zeros((samples, order))
    for t in range(samples - 1):
        x[t + 1] = A @ x[t] + B @ u[t] + 0.12 * back @ np.tanh(x[t] @ into)
    y = x @ C.T
    return IdData(y + 0.01 * y.std(axis=0) * random.standard_normal(y.shape), u, 1)
