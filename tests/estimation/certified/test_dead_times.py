"""InputDelay="auto" and Feedthrough="auto"."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support.plant_tests import plant_test

from sysid_lr import dcgain, delayest, iddata, lrest

pytestmark = pytest.mark.filterwarnings("error::sysid_lr.SysIdWarning")


def delayed(*delays, noise=0.05, seed=0):
    """Cut from a longer run, so that the inputs before it matter. Each gain is 37.5."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.choice([-1.0, 1.0], (400, len(delays))), 3, axis=0)
    parts = [lfilter([0] * nk + [1, 0.5], [1, -1.5, 0.54], u[:, at]) for at, nk in enumerate(delays)]
    y = sum(parts) + noise * np.std(parts) * random.standard_normal(len(u))
    return iddata(y[300:] + 20, u[300:] + 3)


@pytest.mark.parametrize("delays", [(1,), (8,), (60,), (25, 3)])
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_the_dead_time_of_each_input_is_found(delays, noise):
    model = lrest(delayed(*delays, noise=noise), 2, InputDelay="auto")
    np.testing.assert_array_equal(model.Report.InputDelay, np.subtract(delays, 1))
    np.testing.assert_allclose(dcgain(model), 37.5, rtol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_delayest_finds_a_long_dead_time(seed):
    assert delayest(delayed(60, seed=seed)) == 60


@pytest.mark.parametrize("seed", range(3))
def test_a_long_delay_does_not_hide_the_rise_of_a_step(seed):
    test = plant_test("step", "dead time", seed)
    assert test.error(lrest(iddata(*test.outputs, *test.inputs), 2, InputDelay="auto")) < 0.01


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(("nk", "expected"), [(0, (True, 0)), (1, (False, 0)), (5, (False, 4))])
def test_feedthrough_is_told_from_delay(nk, expected, degree):
    z = delayed(nk)[:400]
    report = lrest(z, 2, Degree=degree, Feedthrough="auto", InputDelay="auto").Report
    assert (report.Feedthrough, report.InputDelay.item()) == expected


def test_a_controller_is_not_taken_for_feedthrough():
    test = plant_test("feedback", "dead time", 0)
    z = iddata(*test.outputs, *test.inputs)
    assert delayest(z) > 1
    assert not lrest(z, 2, Feedthrough="auto").Report.Feedthrough


@pytest.mark.parametrize("seed", [0, 2])
def test_a_ringing_step_response_does_not_pass_for_a_long_delay(seed):
    test = plant_test("step", "oscillating", seed)
    assert test.error(lrest(iddata(test.outputs[0], test.inputs[0]), 2, InputDelay="auto")) < 0.01
