"""IdData: sampled inputs and outputs, from one experiment or several."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sysid_lr._checks import positive_number
from sysid_lr._typing import Array
from sysid_lr.data._data_set import DataSet, own_domain
from sysid_lr.data._frames import frame_arguments, frame_of, pandas_properties
from sysid_lr.data._frequency_data import IdFrequencyData, describes_frequencies
from sysid_lr.data._labels import Checked, summary
from sysid_lr.data._records import per_experiment, sample_range, start_time
from sysid_lr.data._regrid import MAX_GAP, Grid, Record, regrid, wants_regrid
from sysid_lr.data._signals import as_experiments
from sysid_lr.data._time import (
    as_times,
    time_grid,
)

if TYPE_CHECKING:
    import pandas as pd

_REGRID_CURE = "To put the record on an even grid, give Uneven='regrid' to iddata or IdData.from_dataframe."


class IdData(DataSet):
    """Evenly sampled outputs and inputs, from one experiment or several. Also spelt ``iddata``.

    ``z[samples, outputs, inputs, experiments]`` copies a part, and keeps its time stamps. Numbers count
    from 0; channels and experiments also go by name. With ``Frequency=w`` the result is an `IdFrequencyData`.

    Parameters
    ----------
    y, u : array_like, or a list of arrays for several experiments
        Outputs and inputs, one row per sample. They are copied as float64. Either may be None or ``[]``.
        NaN marks a missing sample (see `misdata`).
    Ts : float, default 1
        The sample time. Left out, it comes from `SamplingInstants` or from a pandas index of times.
    *pairs, **properties
        Any of the attributes below, as name-value pairs or keywords, in any letter case.
    Uneven : {"error", "regrid"}, default "error"
        What to do with time stamps that jitter, repeat or skip. "regrid" puts the signals on an even grid,
        of step `Ts` if that is given: inputs are held, outputs are interpolated, and a warning says so.
    MaxGap : float, default 5
        The longest step, in samples, that "regrid" bridges. A longer one is filled with NaN.

    Attributes
    ----------
    y, u, OutputData, InputData : ndarray
        Of shape (samples, channels); a list of them for several experiments.
    Ts : float
        A list only if the experiments differ in it.
    Tstart, SamplingInstants : float, ndarray
        The time of the first sample (by default `Ts`), and of all; lists for several experiments.
    OutputName, InputName, ExperimentName : list of str
        Distinct names, by default y1, u1, Exp1 and so on.
    OutputUnit, InputUnit : list of str
        Labels, which models and plots take over.
    TimeUnit, Name : str
        Likewise. `TimeUnit` is "seconds" by default.
    InterSample : list of str
        How each input moves between samples: "zoh" (held, the default), "foh" or "bl". See `resample`.
    Period : float
        The samples in which the inputs repeat, by default inf. `etfe` reads it.
    Notes, UserData
        For your own records: no function reads them.
    N, ny, nu, Ne : int
        The numbers of samples (a list for several experiments), outputs, inputs and experiments.
        They are read-only.

    Examples
    --------
    >>> z = IdData([0.0, 0.4, 0.7, 0.9], [1, 1, 1, 1], 0.5, OutputName="level")
    >>> z[2:].SamplingInstants
    array([1.5, 2. ])
    """

    Domain = Checked(lambda z, name, value: own_domain(name, value, "Time"))
    _options = ("Uneven", "MaxGap")

    def __new__(cls, y: Any = None, u: Any = None, Ts: Any = None, *pairs: Any, **properties: Any) -> Any:
        if describes_frequencies((Ts, *pairs), properties):
            return IdFrequencyData(y, u, Ts, *pairs, **properties)
        return super().__new__(cls)

    def __init__(self, y: Any = None, u: Any = None, Ts: Any = None, *pairs: Any, **properties: Any) -> None:
        self._starts: list[float | None] = []  # None follows Ts
        self.Domain = "Time"
        settings = self._begin(y, u, Ts, pairs, properties)
        self._apply(pandas_properties(settings) | settings)

    @property
    def Tstart(self) -> Any:
        return self._unwrap(self._start_times)

    @Tstart.setter
    def Tstart(self, value: Any) -> None:
        self._starts = per_experiment("Tstart", value, self.Ne, start_time)

    @property
    def SamplingInstants(self) -> Any:
        return self._unwrap(self._times)

    @SamplingInstants.setter
    def SamplingInstants(self, value: Any) -> None:
        grids = [time_grid("SamplingInstants", times, _REGRID_CURE) for times in self._stamps(value)]
        self._starts, self._steps = [start for start, _ in grids], [step for _, step in grids]

    @property
    def _start_times(self) -> list[float]:
        return [Ts if start is None else start for start, Ts in zip(self._starts, self._steps, strict=True)]

    @property
    def _times(self) -> list[Array]:
        grids = zip(self._start_times, self._steps, self._outputs, strict=True)
        return [start + Ts * np.arange(len(y)) for start, Ts, y in grids]

    @classmethod
    def from_dataframe(
        cls, frame: Any, Inputs: Any = None, Outputs: Any = None, Ts: Any = None, **properties: Any
    ) -> "IdData":
        """Make an IdData from the columns of a pandas DataFrame, or of a list of them.

        Parameters
        ----------
        frame : DataFrame, or a list of them for several experiments
        Inputs, Outputs : names of columns, or their numbers from 1
            Left out, the output is the last column and the inputs are all the others, as in MATLAB.
            A frame that `to_dataframe` made remembers its own.
        Ts : float, optional
            Left out, it comes from the time stamps, or else is 1.
        **properties
            As for `IdData`. ``Time`` names the column of time stamps, which is by default one called
            "time" or "t", one of dates, or an index that is more than a count of rows.
            ``Uneven="regrid"`` puts uneven stamps on an even grid.
        """
        return cls(**frame_arguments(frame, Inputs, Outputs, Ts, properties))

    def to_dataframe(self) -> "pd.DataFrame":
        """The inputs and outputs as columns, indexed by time, and by experiment if there are several."""
        return frame_of(self._all_labels, self._inputs, self._outputs, self._times)

    def __repr__(self) -> str:
        return summary(self._all_labels, [len(y) for y in self._outputs], self._steps)

    def _rows(self, selection: Any, length: int) -> slice:
        chosen = sample_range(selection, length)
        return slice(chosen.start, chosen.stop, chosen.step)

    def _take_axis(self, whole: "IdData", rows: dict[int, Any]) -> None:
        self._steps = [whole._steps[e] * r.step for e, r in rows.items()]
        self._starts = [
            whole._start_times[e] + r.start * whole._steps[e] if r.start or r.step > 1 else whole._starts[e]
            for e, r in rows.items()
        ]

    def _join_axes(self, parts: Sequence["IdData"]) -> None:
        self._starts = [start for z in parts for start in z._starts]

    def _reset_axis(self) -> None:
        self.Tstart = None

    def _apply(self, settings: dict[str, Any]) -> None:
        is_regridded = wants_regrid(settings.pop("Uneven", None))
        max_gap = positive_number("MaxGap", settings.pop("MaxGap", MAX_GAP))
        if "OutputData" in settings and "InputData" in settings:
            y, u = settings.pop("OutputData"), settings.pop("InputData")
            self._store(as_experiments("y", y), as_experiments("u", u))
        for name in sorted(
            settings, key=lambda name: (not name.endswith("Data"), name == "SamplingInstants")
        ):
            if name == "SamplingInstants" and is_regridded:
                records = self._records(
                    [[times] * (self.nu + self.ny) for times in self._stamps(settings[name])]
                )
                Ts = self._sample_time if "Ts" in settings else None
                self._take_grids(regrid(name, records, self._is_held, Ts, max_gap))
            else:
                setattr(self, name, settings[name])
        if "Ts" in settings and "SamplingInstants" in settings:
            stamped, self.Ts = self._steps, settings["Ts"]
            if not np.allclose(stamped, self._steps, rtol=1e-3, atol=0):
                raise ValueError(
                    f"Ts is {self.Ts}, but the time stamps are {stamped[0]:.6g} apart. Give only one of them."
                )

    def _stamps(self, value: Any) -> list[Array]:
        """The times of each experiment, from one set of stamps for all or a list."""
        is_listed = isinstance(value, list | tuple) and len(value) == self.Ne and np.ndim(value[0]) > 0
        stamps = value if is_listed else [value] * self.Ne
        for times, y in zip(stamps, self._outputs, strict=True):
            if np.size(times) != len(y):
                raise ValueError(f"SamplingInstants has {np.size(times)} time stamps for {len(y)} samples.")
        return [as_times("SamplingInstants", times) for times in stamps]

    def _records(self, clocks: Sequence[Sequence[Array]]) -> list[Record]:
        """The experiments as `regrid` takes them, given the clock of each input and then each output."""
        parts = zip(clocks, self._inputs, self._outputs, strict=True)
        return [Record(own, np.hstack([u, y])) for own, u, y in parts]

    @property
    def _is_held(self) -> list[bool]:
        return [behaviour == "zoh" for behaviour in self.InterSample] + [False] * self.ny

    def _take_grids(self, grids: Sequence[Grid]) -> None:
        nu = self.nu
        self._inputs = [grid.signals[:, :nu].copy() for grid in grids]
        self._outputs = [grid.signals[:, nu:].copy() for grid in grids]
        self._starts, self._steps = [grid.start for grid in grids], [grid.step for grid in grids]


iddata = IdData
