"""A linear workflow: look at the data, estimate, validate, analyse, save."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sysid_lr import *

# A flexible drive with a lightly damped mode, measured with noise around its operating point.
np.random.seed(1)
u = idinput(1000, "rbs", [0, 0.4], [4, 6])
y = lfilter([0, 0.01, 0.03, 0.01], [1, -2.6, 2.452, -0.8316], u - 5, axis=0)
y = 40 + y + 0.1 * np.random.randn(1000, 1)
z = iddata(y, u, 0.02, "InputName", "torque", "OutputName", "speed")
z.InputUnit = "N m"
z.OutputUnit = "rad/s"
plot(z)

# Remove the operating point, and keep the end of the record for validation.
z = detrend(z)
ze = z[0:600]
zv = z[600:1000]

# Three estimates. That of lrest comes with a proof of stability.
m1 = arx(ze, [3, 3, 1])
m2 = n4sid(ze, 3)
m3 = lrest(ze, 3)
present(m3)

# Validate on the part that no estimate has seen.
compare(zv, m1, m2, m3)
plt.savefig("drive_fit.png")
resid(zv, m3)
_, fit = compare(zv, m3, nargout=2)
print(f"Fit to validation data: {fit:.1f}%")

# Analyse, and save.
bode(m1, m2, m3)
plt.savefig("drive_bode.png")
print(abs(pole(m3)))
save("drive.mat", m3=m3, zv=zv)
plt.show()
