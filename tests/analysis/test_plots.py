import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from support.plants import random_plant, record

from sysid_lr import bode, compare, lsim, merge, nyquist, plot, predict, pzmap, resid, sim, ss, step, tf, zpk
from sysid_lr.analysis._arguments import line_style
from sysid_lr.models._report import Candidate, Iterate, Report

AWKWARD = '_cost $\\oops{$ "it\'s"\n*/'
PLANT = random_plant()
Z = record(PLANT, 60, noise=0.1)


def legend_of(figure):
    return [text.get_text() for ax in figure.axes if ax.get_legend() for text in ax.get_legend().texts]


@pytest.mark.parametrize(
    "draw",
    [
        lambda z, sys: plot(z, z),
        compare,
        resid,
        lambda z, sys: sim(sys, z, nargout=0),
        lambda z, sys: predict(sys, z, nargout=0),
        lambda z, sys: lsim(sys, z.u),
        lambda z, sys: bode(sys),
        lambda z, sys: nyquist(sys),
        lambda z, sys: step(sys),
        lambda z, sys: pzmap(sys),
    ],
)
def test_awkward_names_stay_text(draw):
    model = random_plant(InputName=AWKWARD, OutputName=AWKWARD + "y", Name=AWKWARD)
    draw(record(model, 40, noise=0.1), model)
    plt.gcf().canvas.draw()  # as mathematics, the name would not parse
    assert any(AWKWARD in text.get_text() for text in plt.gcf().findobj(Text))


@pytest.mark.parametrize(
    ("text", "style"),
    [
        ("r--", {"color": "r", "linestyle": "--"}),
        ("-.og", {"color": "g", "linestyle": "-.", "marker": "o"}),
        ("k.", {"color": "k", "linestyle": "none", "marker": "."}),
        ("black:", {"color": "black", "linestyle": ":"}),
        ("rg", None),
        ("Samples", None),
    ],
)
def test_line_styles(text, style):
    assert line_style(text) == style


def test_data_has_a_labelled_panel_per_channel():
    z = Z[10:]
    z.set(OutputName="level", OutputUnit="m", TimeUnit="hours")
    upper, lower = plot(z).axes
    assert (upper.get_ylabel(), lower.get_ylabel(), lower.get_xlabel()) == ("level (m)", "u1", "Time (hours)")
    assert_allclose(upper.lines[0].get_xydata(), np.c_[z.SamplingInstants, z.y])
    assert legend_of(plot(merge(Z, Z))) == ["Exp1", "Exp2"]


def test_legends_use_the_name_or_else_the_variable():
    rough, named = random_plant(seed=4), random_plant(Name="Best so far")
    _, fit, _ = compare(Z, rough, "r--", named, ss(PLANT))
    labels = [
        f"{name}: {value:.4g}%" for name, value in zip(("rough", "Best so far", "sys3"), fit, strict=True)
    ]
    assert legend_of(plt.gcf()) == ["Measured", *labels]
    line = plt.gca().lines[1]
    assert (line.get_color(), line.get_linestyle()) == ("r", "--")


def test_many_experiments_wrap_into_rows():
    compare(merge([Z] * 5), PLANT)
    assert sum(ax.get_visible() for ax in plt.gcf().axes) == 5


def test_resid_shows_lags_to_25_and_the_band():
    resid(Z, PLANT)
    auto, cross = plt.gcf().axes
    assert cross.lines[0].get_xdata().tolist() == list(range(-25, 26))
    assert auto.lines[0].get_ydata()[25] == pytest.approx(1)
    assert auto.patches[0].get_extents().transformed(auto.transData.inverted()).y1 == pytest.approx(
        2.576 / 60**0.5, 1e-3
    )


def test_bode_draws_decibels_and_matches_channels_by_name():
    both = ss(0.5, [[1, 10]], 1, 0, 1, InputName=["a", "b"])
    second = ss(0.5, 10, 1, 0, 1, InputName="b")
    left, right = bode(both, second, [1e-4, 1e-3]).axes[:2]
    assert len(left.lines) == 1
    assert_allclose([line.get_ydata()[0] for line in right.lines], [20 * np.log10(20)] * 2, rtol=1e-6)


def test_a_far_zero_does_not_shrink_the_pole_map():
    figure = pzmap(zpk([500], [0.5, 0.2], 1, 1))
    figure.canvas.draw()
    assert figure.axes[0].get_xlim()[1] < 3 and "1 zero(s) out of view" in legend_of(figure)[1]


def test_plots_fill_an_empty_figure_or_subplot_and_spare_a_used_one():
    figure = plt.figure()
    plt.subplot(1, 2, 1)
    step(tf(1, [1, 1]))
    plt.subplot(1, 2, 2)
    assert bode(PLANT) is figure and len(figure.axes) == 3
    assert pzmap(PLANT) is not figure
    empty = plt.figure()
    assert plot(Z) is empty


def test_reports():
    history = [Iterate("convex", k, 1 + 0.5**k, 0.1**k) for k in range(5)] + [Iterate("refine", 0, 0.5)]
    candidates = [Candidate(1, TrainingError=0.5), Candidate(3, TrainingError=0.1, Chosen=True)]
    model = random_plant(
        Report=Report(History=history, Candidates=candidates, SingularValues=0.5 ** np.arange(6))
    )
    values, convergence, tried = plot(model)
    assert [bar.get_height() for bar in values.axes[0].containers[0]] == [1, 0.5, 0.25]
    assert [ax.get_title() for ax in convergence.axes[:2]] == ["convex", "refine"]
    assert_allclose(plot(history).axes[2].lines[0].get_ydata(), 0.1 ** np.arange(5))
    assert [text.get_text() for text in tried.axes[0].get_yticklabels()] == ["order 1", "order 3"]
    assert legend_of(plot(candidates)) == ["Training", "Chosen"]
    with pytest.raises(ValueError, match="no record"):
        plot(PLANT)


def test_candidates_of_several_families_are_told_apart():
    kinds = [("polynomial", 0, "contracting"), ("network", 2, "contracting"), ("network", 2, "bounded")]
    candidates = [Candidate(2, 3, TrainingError=0.5, Family=f, Units=q, Stability=s) for f, q, s in kinds]
    assert [text.get_text() for text in plot(candidates).axes[0].get_yticklabels()] == [
        "order 2, degree 3, input degree 1, contracting",
        "order 2, 2 unit(s), contracting",
        "order 2, 2 unit(s), bounded",
    ]


def test_arrays_go_to_matplotlib():
    assert plot([1, 2], [3, 4], "r").axes[0].lines[0].get_ydata().tolist() == [3, 4]


def test_the_validation_error_has_a_scale_of_its_own():
    history = [Iterate("refinement", k, 900 - k, ValidationError=0.01 / k) for k in (1, 2, 3)]
    cost, validation = plot(history).axes
    assert cost.get_ylim()[0] > 800 and validation.get_ylim()[1] < 0.02
