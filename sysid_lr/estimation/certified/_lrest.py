"""lrest: validate the call, then hand over to the search."""

from typing import Any, Literal, TypeAlias, overload

from sysid_lr._calling import loose_keywords
from sysid_lr._cores import available_cores, using_cores
from sysid_lr._typing import Array, Outputs
from sysid_lr.estimation._finish import finish
from sysid_lr.estimation._preparation import Task, is_best, prepare, state_orders
from sysid_lr.estimation.certified._checks import check_data
from sysid_lr.estimation.certified._fits import without_outliers
from sysid_lr.estimation.certified._options import lrestOptions
from sysid_lr.estimation.certified._plan import make_plan
from sysid_lr.models._implicit_network import ImplicitNetworkModel
from sysid_lr.models._implicit_poly import ImplicitPolyModel
from sysid_lr.models._lti import LTIImplicitModel

Certified: TypeAlias = LTIImplicitModel | ImplicitPolyModel | ImplicitNetworkModel


@overload
def lrest(*arguments: Any, order: Any = None, nargout: Literal[1] = 1, **options: Any) -> Certified: ...
@overload
def lrest(*arguments: Any, order: Any = None, nargout: int, **options: Any) -> Outputs[Certified | Array]: ...
@loose_keywords()
def lrest(*arguments: Any, order: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate a linear or nonlinear state-space model that is provably stable.

    A convex bound on the simulation error, the Lagrangian relaxation of Umenberger and Manchester, gives a
    start. The true simulation error is then minimised without ever leaving the set of certified models.
    Call it as ``lrest(data, order, ...)`` or ``lrest(u, y, order, ...)``.

    Parameters
    ----------
    data : IdData
        One experiment or several, as measured. A linear fit decides whether they have a level, start at
        rest or drift, and its summary says what it found.
    order : int, sequence of int or "best"
        The number of states, or the numbers to choose from. "best" is 1 to 10.
    **options
        Name-value pairs, keywords or an options object. `lrestOptions` lists them all. The model is
        linear by default. ``Family="auto"`` gives the best linear, polynomial or network model, ``Degree=3``
        a polynomial one, and ``Family="network"`` a network.
    nargout : int, default 1
        2 also returns the initial state, with one column an experiment if there are several.

    Returns
    -------
    LTIImplicitModel, ImplicitPolyModel or ImplicitNetworkModel
        Its `Report` tells what was tried and how the fit ended. `MaxIterations`, `MaxTime` and Ctrl-C all
        return a stable model.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> model = lrest(IdData(scipy.signal.lfilter([0, 1], [1, -0.8], u), u, 0.1), 1)
    >>> round(model.A.item(), 4), model.certify().ok
    (0.8, True)
    """
    task = prepare("lrest", lrestOptions, arguments, order, options, nargout, needs_input=True)
    task.options._open_what_is_not_given()
    orders, is_open = _orders(task)
    plan = make_plan(task, orders)
    orders = check_data(task, orders, plan, is_open)
    with using_cores(task.options.Threads or available_cores()):
        return finish(*task.run(lambda: without_outliers(task, plan, orders)))


def _orders(task: Task) -> tuple[list[int], bool]:
    """The orders to try, and whether the user left them open."""
    is_open, options = task.structure is None or is_best(task.structure), task.options
    if is_open and not isinstance(options.States, str) and options.States:
        return [options.States[0].shape[1]], False
    return state_orders(task.structure), is_open
