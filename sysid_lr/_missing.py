"""What to tell someone who asks for a function of MATLAB's toolboxes that this package does not have."""

import dis
from collections.abc import Collection
from types import FrameType

from sysid_lr._names import match

# Names from the System Identification Toolbox, and the nearest thing. A name in backquotes exists.
_IDENTIFICATION = {
    "ivar": "`ar` fits a time series, and `iv4` uses instrumental variables on data with inputs",
    "era": "`n4sid` fits a model to data, and `control.eigensys_realization` to an impulse response",
    "get set": "read and assign properties as attributes. `IdData` also has the methods get and set",
    "stack": "keep the models in a list, which `compare`, `step` and `bode` take",
    "fcat fdel": "`fselect` picks frequencies, and `idfrd` builds a response from arrays",
    "recursiveAR recursiveARX recursiveLS rarmax rbj roe rpem rplr recursiveARMA recursiveARMAX recursiveBJ "
    "recursiveOE segment clone reset release isLocked": "`rarx` estimates an ARX model recursively",
    "extendedKalmanFilter unscentedKalmanFilter particleFilter correct residual generateJacobianFcn": (
        "`findstates` estimates a state, and `control.create_estimator_iosystem` builds a Kalman filter"
    ),
    "idNeuralStateSpace nlssest nlssinit nssTrainingOptions createMLPNetwork setNetwork "
    "generateMATLABFunction": ("`lrest` fits a nonlinear state-space model that cannot diverge"),
    "idTreePartition treepartition idTreeEnsemble idGaussianProcess idSupportVectorMachine idNeuralNetwork "
    "idFeedforwardNetwork neuralnet idCustomNetwork customnet": (
        "`nlarx` takes `idWaveletNetwork` and `idSigmoidNetwork`"
    ),
    "idPiecewiseConstant": "`nlhw` takes `idPiecewiseLinear`",
    "linear": "use `idLinear`",
    "customRegressor customreg polyreg addreg": (
        "`nlarx` takes `linearRegressor`, `polynomialRegressor` and `periodicRegressor`"
    ),
    "init": "`setpvec` gives a model other values, and `pem` refines it from those",
    "linapp findop findopOptions operspec": (
        "`linearize` takes a nonlinear model from `lrest` or `nlhw`, and finds the equilibrium itself"
    ),
    "data2state initialCondition idpar": "`findstates` gives a state, and `sim` takes past data as one",
    "simsd simsdOptions rsample": (
        "`sim` gives a standard deviation. To sample models, draw from `getcov` and use `setpvec`"
    ),
    "setcov translatecov": "`getcov` gives the covariance of a model as it was estimated",
    "nparams": "take the length of `getpvec`",
    "noise2meas noisecnv": "`ss` with 'noise' or 'augmented' turns the noise into inputs",
    "setPolyFormat": "`polydata` gives the polynomials",
    "arxdata th2poly th2par": "`polydata` and `getpvec` give the coefficients",
    "th2tf th2ss th2zp th2ff": "`tfdata`, `ssdata`, `zpkdata` and `idfrd` convert a model",
    "poly2th idarx": "`idpoly` builds a polynomial model",
    "idsim": "`sim` simulates a model",
    "dtrend": "`detrend` removes means and trends",
    "idresamp idresampOptions": "`resample` changes the sample rate",
    "idplot": "`plot` draws data",
    "dataPlotOptions": "`plot` takes `iddataPlotOptions`",
    "ffplot": "`bode` draws a frequency response",
    "zpplot": "`iopzplot` draws poles and zeros",
    "checkFeedback": "`advice` tells whether there is feedback in the data",
    "realdata isreal": "data in time are always real, and `fft` keeps only the frequencies from 0 up",
    "isnlarx": "compare the fits of `arx` and `nlarx` with `compare`",
    "getDelayInfo": "`getreg` lists the regressors with their lags",
    "ssform canon compreal modalreal": "`ssest` takes Form, and `control.canonical_form` converts a model",
    "chgTimeUnit": "assign the TimeUnit of a model or of data, which `compare` and `sim` then convert",
    "d2d d2dOptions": "use `c2d` on the result of `d2c`",
    "c2dOptions d2cOptions": "`c2d` and `d2c` take the method as their last argument",
    "absorbDelay totaldelay hasdelay": "read the model's IODelay and InputDelay. `pade` absorbs a dead time",
    "RespConfig": "`step` takes `stepDataOptions`",
    "bodeoptions nyquistoptions timeoptions pzoptions spectrumoptions getoptions setoptions identpref": (
        "a plot, such as that of `bodeplot`, is a Matplotlib figure: change it through its axes"
    ),
    "lsimplot": "`lsim` draws the response",
    "lsiminfo": "`stepinfo` measures a response",
    "systemIdentification ident midprefs": "there is no app. `lrest` chooses a model by itself",
}

# Names from the Control System Toolbox. python-control takes this package's linear models as they are.
_SAME_IN_CONTROL = (
    "feedback series parallel append margin rlocus nichols minreal lqr dlqr lqe dlqe place acker ctrb obsv "
    "gram lyap dlyap care dare bandwidth norm evalfr frd modred rss drss tf2ss ss2tf sisotool isctime isdtime"
)
_CONTROL = {name: f"use `control.{name}`" for name in _SAME_IN_CONTROL.split()} | {
    "allmargin": "use `control.stability_margins`",
    "connect sumblk": "use `control.interconnect` and `control.summing_junction`",
    "initial initialplot": "use `control.initial_response`, or `lsim` with an initial state",
    "sigma sigmaplot": "use `control.singular_values_plot`",
    "nicholsplot": "use `control.nichols_plot`",
    "rlocusplot rltool": "use `control.root_locus_plot`",
    "kalman": "use `control.lqe` or `control.dlqe`",
    "lqi": "use `control.lqr` with integral_action",
    "ss2ss": "use `control.similarity_transform`",
    "tzero": "use `zero`",
    "isct isdt": "use `control.isctime` and `control.isdtime`",
    "getPeakGain": "use the model's gain_bound(), or `control.norm` with 'inf'",
    "pidtune pidTuner": "build a controller with `pid`, and check the loop with `control.margin`",
    "piddata pidstddata": "read the gains as attributes of what `pid` and `pidstd` return",
    "reducespec xelim": "use `balred`, or `control.modred`",
    "hsvplot": "`hsvd` draws the values",
    "sminreal": "use `control.minreal`, or `balred`",
    "order": "take the length of `pole`",
    "gensig": "`idinput` makes test signals",
}

MISSING = {
    name: (toolbox, advice)
    for toolbox, table in (("System Identification", _IDENTIFICATION), ("Control System", _CONTROL))
    for names, advice in table.items()
    for name in names.split()
}


def refusal(name: str, public: Collection[str], caller: FrameType) -> Exception:
    """The error for a name that the package lacks.

    ``from sysid_lr import name`` replaces an AttributeError by a message of its own, so that statement
    gets an ImportError. All else, `hasattr` included, needs the AttributeError.
    """
    if name in MISSING:
        toolbox, advice = MISSING[name]
        text = f"sysid_lr does not have {name}, from MATLAB's {toolbox} Toolbox. Instead, {advice}."
        text += " control is python-control, which takes linear models as they are." * ("`control." in advice)
    elif not name.startswith("_") and (spelt := match(name, public)):
        text = f"sysid_lr has no {name}, but it has {spelt}."
    else:
        return AttributeError(f"module 'sysid_lr' has no attribute {name!r}")
    is_import = dis.opname[caller.f_code.co_code[caller.f_lasti]] == "IMPORT_FROM"
    return ImportError(text, name="sysid_lr") if is_import else AttributeError(text)
