"""From a step test in a CSV file to a PI controller in python-control."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sysid_lr import *

# The logger's file, made up here. The oven has a gain of 0.8, lags of 120 s and 25 s, and 20 s of dead time.
Ts = 5
oven = control.c2d(control.tf(0.8, np.polymul([120, 1], [25, 1])), Ts) * control.tf(1, [1, 0, 0, 0, 0], Ts)
time = np.arange(0, 1800, Ts)
heater = 30 + 20.0 * ((time >= 100) & (time < 900))
temperature = 55 + control.forced_response(oven, time, heater - 30).outputs
temperature += 0.15 * np.random.default_rng(0).standard_normal(len(time))
stamps = pd.Timestamp("2025-03-04 09:00") + pd.to_timedelta(time, "s")
log = pd.DataFrame({"Time": stamps, "Heater (%)": heater, "Temperature (degC)": temperature.round(1)})
log.to_csv("oven.csv", index=False)

# Read the file, and fit it as it was measured.
z = readdata("oven.csv", "Heater", "Temperature")
model = lrest(z, 2, InputDelay="auto")
print(model.Report.StaticGain, model.Report.StaticGainSD, model.Report.InputDelay)
compare(z, model)
plt.savefig("oven_fit.png")

# Tuning rules want a gain, one lag and a dead time.
before = z[:20]  # the samples before the first step
simple = procest(z, "P1D", InputOffset=before.u.mean(), OutputOffset=before.y.mean())
print(f"Kp = {simple.Kp:.2f}, Tp1 = {simple.Tp1:.0f} s, Td = {simple.Td:.0f} s")

# Skogestad's rule, for a closed loop as fast as the dead time.
Kc, Ti = simple.Tp1 / (2 * simple.Kp * simple.Td), min(simple.Tp1, 8 * simple.Td)
controller = control.c2d(control.tf([Kc * Ti, Kc], [Ti, 0]), z.Ts, "tustin")
print(f"Kc = {Kc:.2f}, Ti = {Ti:.0f} s")

# Check the loop on the full model, which is a python-control system.
loop = model * controller
frequencies = np.geomspace(1e-4, 3, 1000) / z.Ts  # up to Nyquist's
gain_margin, phase_margin, _, _ = control.margin(control.frd(loop, frequencies))
print(f"Gain margin {gain_margin:.1f}, phase margin {phase_margin:.0f} degrees")
print("Stable loop:", isstable(control.feedback(loop)))

# Only a made-up test can do this: close the loop around the true oven too.
plt.figure(figsize=(7, 3.4), layout="constrained")
for plant, label, style in ((model, "with the model", "-"), (oven, "with the true oven", "--")):
    response = control.step_response(control.feedback(plant * controller), time[:121])
    plt.plot(response.time, response.outputs, style, label=label)
plt.gca().set(title="A step of the set point", xlabel="Time (seconds)", ylabel="Temperature rise (degC)")
plt.grid(alpha=0.3)
plt.legend()
plt.savefig("oven_loop.png")
plt.show()
