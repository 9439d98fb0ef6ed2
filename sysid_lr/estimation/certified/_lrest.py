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

    Call it as ``lrest(data, order, ...)`` or ``lrest(u, y, order, ...)``. A convex bound on the simulation
    error, the Lagrangian relaxation of Umenberger and Manchester, gives a start. The true simulation error is
    then minimised without ever leaving the set of certified models.

    The model is discrete, and by default linear, with A = inv(E) F and B = inv(E) K::

        E x(t+1) = F x(t) + K u(t)
            y(t) = C x(t) + D u(t)

    With ``Degree=3``, say, e, f and g are polynomials, and `Terms` also admits sines and cosines::

        e(x(t+1)) = f(x(t), u(t))
             y(t) = g(x(t), u(t))

    With ``Family="network"`` it is the recurrent equilibrium network of Revay, Wang and Manchester, in which
    each unit w sees the state, the input and the units before it::

          L v(t) = C1 x(t) + D11 w(t) + D12 u(t) + bv,    w = (v + sqrt(v^2 + 1) - 1) / 2
        E x(t+1) =  F x(t) +  B1 w(t) +  B2 u(t) + bx
            y(t) = C2 x(t) + D21 w(t) + D22 u(t) + by

    ``Family="auto"`` chooses among the three on held-out data.

    **The guarantee** is contraction: under any one input, runs from any two initial states converge to each
    other. So the model cannot diverge, and a constant input has one equilibrium. ``model.certify()`` checks
    the proof again from the stored coefficients. It says nothing about the plant, nor about the fit. Two
    options give less: ``Stability="bounded"`` admits networks of which it is proved only that a bounded input
    gives a bounded output, and ``Method="ee"`` proves nothing.

    Parameters
    ----------
    data : IdData
        One experiment or several, as measured. A linear fit decides whether they have a level, start at
        rest or drift, and its summary says what it found.
    order : int, sequence of int or "best"
        The number of states, or the numbers to choose from. "best", the default, is 1 to 10.
    **options
        Those of `lrestOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    model : LTIImplicitModel, ImplicitPolyModel or ImplicitNetworkModel
        Its `Report` tells what was tried and how the fit ended. A fit that `MaxIterations`, `MaxTime` or
        Ctrl-C cuts short is still certified.
    x0 : ndarray
        With ``nargout=2``: the initial state, with one column an experiment if there are several.

    See Also
    --------
    lrestOptions : The options.
    compare : Judge a model on other data.
    ssest : A linear model without the guarantee.
    nlarx : A nonlinear model without it.

    References
    ----------
    Umenberger, J. and Manchester, I. R. (2019). Specialized interior-point algorithm for stable nonlinear
    system identification. *IEEE Transactions on Automatic Control* 64(6), 2442-2456.

    Revay, M., Wang, R. and Manchester, I. R. Recurrent equilibrium networks: flexible dynamic models with
    guaranteed stability and robustness. *IEEE Transactions on Automatic Control* 69(5), 2855-2870.
    arXiv:2104.05942.

    Examples
    --------
    A linear plant with a pole at 0.8 and a gain of 5:

    >>> from scipy.signal import lfilter
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 300))
    >>> linear = lrest(iddata(lfilter([0, 1], [1, -0.8], u) + 0.01 * noise, u), 1)
    >>> round(linear.A.item(), 2), round(dcgain(linear), 1), linear.certify().ok
    (0.8, 5.0, True)

    A plant that stiffens, x(t+1) + 0.3 x(t+1)^3 = 0.8 x(t) + u(t), judged on samples that were not fitted:

    >>> plant = ImplicitPolyModel(e=["x1 + 0.3*x1**3"], f=["0.8*x1 + u1"], g=["x1"])
    >>> z = iddata(sim(plant, u).ravel() + 0.01 * noise, u)
    >>> cubic = lrest(z[:200], 1, Degree=3)
    >>> _, fit = compare(z[200:], cubic, nargout=2)
    >>> round(fit), cubic.certify().kind
    (99, 'contracting')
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
