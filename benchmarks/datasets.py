"""The public benchmark records, with their customary splits. docs/accuracy.md lists the files and credits."""

import os
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sysid_lr import IdData, detrend, getTrend, load, readdata

FOLDER = Path(os.environ.get("SYSID_LR_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
MISSING = f"There are no benchmark data in {FOLDER}. Set SYSID_LR_DATA to the folder that holds them."


class Split(NamedTuple):
    training: IdData
    tests: list[IdData]


def two_tanks() -> Split:
    file = load(FOLDER / "NLIN_two_tank_SISO.mat")
    z = IdData(file["y"], file["u"], 0.2)
    return Split(z[0:1000], [z[1000:2000], z[2000:3000]])


def cascaded_tanks() -> Split:
    training, test = (readdata(FOLDER / "dataBenchmark.csv", f"u{p}", f"y{p}", Ts=4) for p in ("Est", "Val"))
    return Split(training, [IdData(test.y, test.u, 4, InputName="uEst", OutputName="yEst")])


def silverbox() -> Split:
    file = load(FOLDER / "SNLS80mV.mat")
    z = IdData(file["V2"], file["V1"], 1 / 610.35)
    return Split(z[40650:105712], [z[105712:127400], z[100:40575], z[100:32100]])


def wiener_hammerstein() -> Split:
    file = load(FOLDER / "WienerHammerBenchMark.mat")
    z = IdData(file["yBenchMark"], file["uBenchMark"], 1 / 51200)
    return Split(z[5200:105200], [z[105200:184000]])


def bouc_wen() -> Split:
    with h5py.File(FOLDER / "bouc_wen" / "train.h5") as file:
        training = IdData(file["multisine/y"][:], file["multisine/u"][:], 1 / 750)
    y, u = (load(FOLDER / "bouc_wen" / f"{name}.mat")[name] for name in ("yval_multisine", "uval_multisine"))
    return Split(training, [IdData(np.ravel(y), np.ravel(u), 1 / 750)])


def heat_exchanger() -> Split:
    record = load(FOLDER / "heatExchanger_97_002.mat")["data"]
    z = IdData(record["y"], record["u"], 1)
    return Split(z[0:3000], [z[3000:]])


class Daisy(NamedTuple):
    """One linear set: its columns, counted from 0, and its order."""

    name: str
    inputs: list[int]
    outputs: list[int]
    order: int

    def split(self) -> Split:
        """Two thirds to train on, with the training means taken off both parts."""
        table = np.loadtxt(FOLDER / "daisy" / f"{self.name}.dat")
        z, cut = IdData(table[:, self.outputs], table[:, self.inputs], 1), 2 * len(table) // 3
        means = getTrend(z[:cut], 0)
        return Split(detrend(z[:cut], means), [detrend(z[cut:], means)])


DAISY = [
    Daisy("dryer", [0], [1], 4),
    Daisy("robot_arm", [0], [1], 6),
    Daisy("CD_player_arm", [0, 1], [2, 3], 6),
    Daisy("exchanger", [1], [2], 4),
    Daisy("steamgen", [1, 2, 3, 4], [5, 6, 7, 8], 8),
    Daisy("heating_system", [1], [2], 3),
    Daisy("flutter", [0], [1], 6),
    Daisy("ballbeam", [0], [1], 3),
]
