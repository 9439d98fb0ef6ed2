"""A nonlinear plant, from Family="auto" to C code."""

import io
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sysid_lr import *


def steady_speed(voltage):
    """A motor that stands still within 2 V of zero, and whose drive saturates."""
    return 150 * np.tanh((voltage - np.clip(voltage, -2, 2)) / 5)


# The test, made up here: random levels that are each held for five samples.
random = np.random.default_rng(0)
voltage = np.repeat(random.uniform(-10, 10, 600), 5)
speed = lfilter([0, 0.2], [1, -0.8], steady_speed(voltage)) + random.standard_normal(3000)
z = iddata(speed, voltage, 0.01, InputName="voltage", OutputName="speed")
z.InputUnit, z.OutputUnit = "V", "rad/s"
ze, zv = z[:2700], z[2700:]

# Give the order, and leave the rest to lrest.
linear = lrest(ze, 1)
motor = lrest(ze, 1, Family="auto")
print(motor)
compare(zv, motor, "--", linear, ":")
plt.savefig("motor_fit.png")

# A good fit can hide a wrong gain, so look at where the model settles under each constant input.
levels = np.linspace(-14, 14, 57)
settled = [motor.linearize(level, nargout=3)[2] for level in levels]

plt.figure(figsize=(7, 3.6), layout="constrained")
plt.axvspan(-10, 10, color="0.93", label="range of the test")
plt.plot(levels, steady_speed(levels), color="0.4", label="true motor")
plt.plot(levels, settled, "--", label="model")
plt.gca().set(title="Steady speed", xlabel="voltage (V)", ylabel="speed (rad/s)")
plt.legend()
plt.savefig("motor_curve.png")

# Prove it in exact arithmetic, and write it as C.
print(motor.certify(exact=True))
motor.to_c("motor_step.h")

Path("main.c").write_text(r"""
#include <stdio.h>
#include "motor_step.h"

int main(void)
{
    double x[motor_NX] = {0}, u[motor_NU], y[motor_NY];
    while (scanf("%lf", u) == 1 && motor_step(x, u, x, y) == 0)
        printf("%.17g\n", y[0]);
    return 0;
}
""")

# Compile it, and check it against sim.
if shutil.which("cc"):
    subprocess.run(["cc", "main.c", "-o", "motor", "-lm"], check=True)
    printed = subprocess.check_output("./motor", input="\n".join(map(str, voltage)), text=True)
    difference = np.abs(np.loadtxt(io.StringIO(printed)) - sim(motor, voltage).ravel()).max()
    print(f"C and Python differ by at most {difference:.0e} rad/s")
else:
    print("Wrote motor_step.h and main.c. There is no C compiler, cc, to run them with.")
plt.show()
