"""One small value of each class that save writes as a struct."""

import control
import numpy as np
import pandas as pd

from sysid_lr import (
    IdData,
    IdGrey,
    IdNLHW,
    IdPoly,
    IdProc,
    IdSS,
    IdTF,
    ImplicitNetworkModel,
    ImplicitPolyModel,
    LTIImplicitModel,
    fft,
    getTrend,
    idnlgrey,
    idSaturation,
    nlarx,
    setpar,
    spa,
)


def saved_examples():
    u = np.sin(np.arange(40.0) ** 2)
    z = IdData(np.tanh(np.roll(u, 1)) + 0.1 * np.roll(u, 2), u, 0.5, OutputName="level", OutputUnit="m³")
    frame = pd.DataFrame({"u": [1.0, 2.0], "n": [3, 4]}, pd.Index([0.5, 1.0], name="Time"))
    return {
        "IdData": z,
        "IdFrequencyData": fft(z),
        "IdFRD": spa(z, 4, [1, 2]),
        "TrendInfo": getTrend(z, 1),
        "IdSS": IdSS(0.5, 1, 2, 0, K=0.25, x0=[3], Ts=0.5, InputName="pump"),
        "IdPoly": IdPoly([1, -0.5], [0, 2], [1, 0.25], Ts=0.5),
        "IdTF": setpar(IdTF([0, 2], [1, -0.5], 0.5), "free", [True, False, False]),
        "IdProc": IdProc("P1D", Kp=4, Tp1=2, Td=0.75),
        "IdGrey": IdGrey(lambda pole, Ts: (pole, 1, 2, 0), {"pole": 0.5}, "d", Ts=0.5),
        "IdNLARX": nlarx(z, [1, 1, 1], "polynomial"),
        "IdNLGrey": idnlgrey(lambda t, x, u, pole: (pole * x + u, x), [1, 1, 1], [0.5], [2], 0.5),
        "IdNLHW": IdNLHW(IdTF([0, 2], [1, -0.5], 0.5), idSaturation([-1, 2]), None),
        "LTIImplicitModel": LTIImplicitModel(E=2, F=1, K=2, C=2, Ts=0.5),
        "ImplicitPolyModel": ImplicitPolyModel(["2*x1 + x1**3"], ["x1 + 3*u1"], ["x1"], Ts=0.5),
        "ImplicitNetworkModel": ImplicitNetworkModel(F=0.5, B2=1, C2=1, C1=1, B1=2, limits=3, Ts=0.5),
        "StateSpace": control.ss(0.5, 1, 2, 0, 0.5),
        "TransferFunction": control.tf(2, [1, -0.5], 0.5),
        "DataFrame": frame,
        "Series": frame["u"],
        "Categorical": pd.Categorical([2, 1], [1, 2], ordered=True),
        "Dates": np.array(["2024-01-31"], "datetime64[D]"),
    }
