"""What the guarantee buys: a NARX model that diverges, beside a certified one that cannot."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sysid_lr import *


def experiment(seed, size, samples):
    """A resonant drive under a random input, seen through a sensor that saturates."""
    random = np.random.default_rng(seed)
    u = size * lfilter([0.6], [1, -0.8], random.standard_normal(samples))
    y = np.tanh(lfilter([0, 0.06, 0.04], [1, -1.6, 0.74], u))
    return iddata(y + 0.02 * random.standard_normal(samples), u, 0.1)


# Two polynomial models of one record. Both minimise the error of the free run.
ze = experiment(0, 1, 600)
narx = nlarx(ze, [2, 2, 1], "polynomial", Focus="simulation")
certified = lrest(ze, 2, Degree=5)
print(narx.certify(), certified.certify(), sep="\n")

_, rest, _ = certified.linearize(0, nargout=3)  # its state under no input
runs = {"NARX": lambda u: sim(narx, u), "certified": lambda u: sim(certified, u, rest)}

# Run them on fresh records: one like the first, and one with a larger input.
figure, axes = plt.subplots(2, sharex=True, figsize=(7.5, 5), layout="constrained")
for ax, size, title in zip(axes, (1, 4), ("An input of the same size", "Four times the size"), strict=True):
    z = experiment(2, size, 240)
    ax.plot(z.SamplingInstants, z.y, color="0.7", linewidth=3, label="measured")
    for (name, run), style in zip(runs.items(), ("C3", "C0--"), strict=True):
        ax.plot(z.SamplingInstants, run(z.u), style, label=name)
    ax.set(title=title, ylabel="Output", ylim=(-2.5, 2.5))
axes[1].set_xlabel("Time (seconds)")
axes[0].legend(ncols=3, loc="lower center", frameon=False)
plt.savefig("guarantee.png")

# How often does that happen? Twenty fresh records at each size.
warnings.simplefilter("ignore", SysIdWarning)  # each run that diverges would warn
for size in (1, 2, 4):
    records = [experiment(seed, size, 240) for seed in range(1, 21)]
    for name, run in runs.items():
        pairs = [(y, z.y) for z in records if np.isfinite(y := run(z.u)).all()]
        fit = np.median([100 * (1 - goodnessOfFit(*pair, "NRMSE")) for pair in pairs])
        print(f"size {size}, {name:9}: {20 - len(pairs):2} diverged; the others fit {fit:.0f}%")
plt.show()
