"""The options of nlarx, and MATLAB's objects for its output functions."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from sysid_lr._calling import option
from sysid_lr._checks import auto_or, counting_number, flag, whole_number
from sysid_lr._names import LooseAttributes, match
from sysid_lr.estimation._options import UNSUPPORTED, IterativeOptions, RegularizedOptions
from sysid_lr.models._narx_names import output_kind, regressor_choice


class nlarxOptions(IterativeOptions, RegularizedOptions):
    """Options for `nlarx`, as keywords or name-value pairs. Each can also be assigned afterwards.

    The options of every estimator, listed in `n4sidOptions`, apply too. `InputDelay` is added to nk, and by
    default each output is weighted by one over the variance of its error.

    Parameters
    ----------
    OutputFcn : {"wavelet", "sigmoid", "polynomial", "linear"}, default "wavelet"
        The kind of map. MATLAB's spellings, such as "wavenet" and "idSigmoidNetwork", work too.
    Focus : {"prediction", "simulation"}, default "prediction"
        Which error to minimise: one step ahead, or of a free run.
    NumberOfUnits : int or "auto", default "auto"
        For each output. "auto" is 10 sigmoids, or as many as BIC favours of up to 20 wavelets or 100
        monomials.
    Degree : int, default 3
        The highest degree of a polynomial's terms.
    NonlinearRegressors : {"all", "input", "output", "standard", "custom", "search"} or list, default "all"
        The regressors that the units see, by name or by number from 1 along ``sys.Regressors``. "search"
        drops them one at a time while the free run on held-out data does not suffer.
    Regularization : dict, optional
        `Lambda`, `R` and `Nominal` add ``Lambda (p - p0)' R (p - p0)`` to the sum of squared errors, for the
        free parameters p of `getpvec`. Both are in signals of unit variance, unless OutputWeight is a matrix.
    MaxIterations : int, default 50
        For each search.
    Tolerance : float, default 0.01
        A search ends when a step lowers the loss by less than this, in percent.
    SearchMethod : str, default "auto"
        As for `polyestOptions`.
    """

    _aliases: ClassVar[Mapping[str, str]] = {
        **IterativeOptions._aliases,
        "Nonlinearity": "OutputFcn",
        "kind": "OutputFcn",
        "nlreg": "NonlinearRegressors",
        "nlr": "NonlinearRegressors",
    }
    _unsupported: ClassVar[Mapping[str, str]] = {
        **UNSUPPORTED,
        "CustomRegressors": "Use polynomialRegressor or periodicRegressor, or add the signal as an input.",
        "IterativeWavenet": "Wavelets are always refined; MaxIterations=0 leaves them as they were chosen.",
        "Normalize": "The signals are always normalised.",
        "NormalizationOptions": "The signals are always normalised to zero mean and unit variance.",
        "CrossValidate": "Use the orders 'best' or NonlinearRegressors='search', which hold data out.",
        "SparsifyRegressors": "Use NonlinearRegressors='search'.",
    }

    OutputFcn = option("wavelet", output_kind)
    NumberOfUnits = option("auto", auto_or(counting_number))
    Degree = option(3, counting_number)
    NonlinearRegressors = option("all", regressor_choice)
    MaxIterations = option(50, whole_number)


class _Part(LooseAttributes):
    """A network's LinearFcn or Offset, which is always in use."""

    _CURES: ClassVar[Mapping[str, str]] = {
        "LinearFcn": "For nlarx, take its regressors out: sys = idnlarx(orders, fcn); "
        "sys.RegressorUsage['y1:LinearFcn'] = False, with the name of your output; nlarx(data, sys).",
        "Offset": "Leave the setting out: an offset that the data do not need comes out small.",
    }

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def Use(self) -> bool:
        return True

    @Use.setter
    def Use(self, value: Any) -> None:
        if not flag(f"{self._name}.Use", value):
            raise ValueError(
                f"A network's {self._name} cannot be switched off here. {self._CURES[self._name]}"
            )

    def _resolve(self, name: str) -> str:
        if match(name, ["Use"]) is None:
            raise AttributeError(
                f"{self._name}.{name} is not supported: a network holds no coefficients. Those of an "
                "estimated model are in getpvec(sys), and setpar fixes or bounds them."
            )
        return "Use"


class NonlinearFcn(LooseAttributes):
    """The units of a network."""

    def __init__(self, network: "Network") -> None:
        self._network = network

    @property
    def NumberOfUnits(self) -> Any:
        return self._network.NumberOfUnits

    @NumberOfUnits.setter
    def NumberOfUnits(self, value: Any) -> None:
        self._network.NumberOfUnits = value


class Network(nlarxOptions):
    """The options that choose a network, with the parts that MATLAB's object has."""

    LinearFcn = property(lambda self: _Part("LinearFcn"))
    Offset = property(lambda self: _Part("Offset"))
    NonlinearFcn = property(NonlinearFcn)

    def __repr__(self) -> str:
        return f"{self.OutputFcn} network with NumberOfUnits = {self.NumberOfUnits!r}"


def _network(
    kind: str, default: int | str, arguments: Sequence[Any], keywords: Mapping[str, Any]
) -> nlarxOptions:
    """From MATLAB's (NumberOfUnits, UseLinearFcn, UseOffset), and then any name-value pairs."""
    is_name = (isinstance(item, str) and item.lower() != "auto" for item in arguments)
    count = next((k for k, found in enumerate(is_name) if found), len(arguments))
    if count > 3:
        raise TypeError("A network takes (NumberOfUnits, UseLinearFcn, UseOffset), or name-value pairs.")
    pairs = list(arguments[count:])
    for k, word in enumerate(pairs):  # scripts cut the name short, as in wavenet('num', 2)
        if k % 2 == 0 and isinstance(word, str) and match(word, ["NumberOfUnits"[: max(len(word), 2)]]):
            pairs[k] = "NumberOfUnits"
    network = Network(
        "OutputFcn", kind, "NumberOfUnits", arguments[0] if count else default, *pairs, **keywords
    )
    for part, is_used in zip((network.LinearFcn, network.Offset), arguments[1:count], strict=False):
        part.Use = is_used
    return network


def idSigmoidNetwork(*arguments: Any, **properties: Any) -> nlarxOptions:
    """A network of sigmoids for `nlarx` or `nlhw`: ``idSigmoidNetwork(NumberOfUnits)``.

    It has 10 units by default. `sigmoidnet` is its older name.

    Examples
    --------
    >>> idSigmoidNetwork(5).NumberOfUnits, sigmoidnet("NumberOfUnits", 3).NumberOfUnits
    (5, 3)
    """
    return _network("sigmoid", 10, arguments, properties)


def idWaveletNetwork(*arguments: Any, **properties: Any) -> nlarxOptions:
    """A network of wavelets for `nlarx` or `nlhw`: ``idWaveletNetwork(NumberOfUnits)``.

    The number is "auto" by default: `nlarx` then chooses it, and `nlhw` takes 10.
    `wavenet` is its older name.

    Examples
    --------
    >>> idWaveletNetwork(8).NumberOfUnits, wavenet().NumberOfUnits
    (8, 'auto')
    """
    return _network("wavelet", "auto", arguments, properties)


def idLinear() -> nlarxOptions:
    """An output function for `nlarx` that is linear in the regressors, with an offset.

    Examples
    --------
    >>> idnlarx([2, 2, 1], idLinear()).OutputFcn
    'linear'
    """
    return nlarxOptions(OutputFcn="linear")


sigmoidnet, wavenet = idSigmoidNetwork, idWaveletNetwork


def called(item: Any) -> Any:
    """MATLAB calls a function that is named without brackets."""
    return item() if any(item is maker for maker in (idSigmoidNetwork, idWaveletNetwork, idLinear)) else item
