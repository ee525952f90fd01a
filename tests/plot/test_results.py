import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import mtsmc
from benchmarks.problems import targets
from mtsmc import plot

NORMAL = targets.normal()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_marginals_show_the_three_densities(result):
    lines = {line.get_label(): line for line in plot.marginals(result, NORMAL.prior)[0].lines}
    first = targets.normal([1.4, -1.0], [0.26, 0.65])
    laws = {"prior": (0, 3), "approx": (first.mean[0], first.sd[0])}
    for label, law in (laws | {"target": (NORMAL.mean[0], NORMAL.sd[0])}).items():
        x, density = lines[label].get_data()
        exact = stats.norm.pdf(x, *law)
        # A kernel estimate from 1,000 draws is within about 4% of the peak at each point.
        assert np.abs(density - exact).max() < 0.2 * exact.max()


def test_forty_parameters_stay_legible_and_names_stay_plain(result):
    draws = np.random.default_rng(0).normal(size=(40, 1000))
    names = [rf"$\not_math{number}$" for number in range(40)]
    many = dataclasses.replace(result, particles=dict(zip(names, draws, strict=True)), approx=None)
    axes = plot.marginals(many)
    axes[0].figure.canvas.draw()
    boxes = [ax.get_tightbbox() for ax in axes]
    assert [ax.get_title() for ax in axes] == names
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert plot.pairs(many).shape == (8, 8)


def test_plots_take_axes_and_return_them(result):
    _, axes = plt.subplots(2, 2)
    assert plot.pairs(result, ["x"], axes)[1, 0] is axes[1, 0]
    with pytest.raises(ValueError, match="4 axes for 6 panels"):
        plot.diagnostics(result, axes)
    with pytest.raises(ValueError, match="no parameter 'y'"):
        plot.marginals(result, names=["y"])
    temperatures = plot.diagnostics(result)[0].lines[1].get_ydata()
    np.testing.assert_array_equal(temperatures, result.history.temperature)
    assessed = mtsmc.assess(0, NORMAL.prior, NORMAL.target, NORMAL.approx, psi=[0, 1])
    assert plot.assessment(assessed, axes[0, 1]) is axes[0, 1]
    np.testing.assert_array_equal(axes[0, 1].lines[0].get_ydata(), assessed.weight_variance)


def test_legends_use_the_names_that_a_saved_result_keeps(result, tmp_path):
    first = dataclasses.replace(result.approx, label="first order", power=0.5)
    dataclasses.replace(result, label="second order", approx=first).save(tmp_path / "run.mtsmc")
    saved = mtsmc.load(tmp_path / "run.mtsmc")
    for draw in (plot.marginals, plot.pairs, plot.diagnostics):
        (legend,) = np.ravel(draw(saved))[0].figure.legends
        words = [text.get_text() for text in legend.get_texts()]
        assert words == ["first order, power 0.5", "second order"]
