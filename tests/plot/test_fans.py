import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from mtsmc.plot import fan, fans
from mtsmc.results.bands import Bands

# Every quantile of period t is t + its own level.
DRAWS = np.linspace(0, 1, 101)[:, None, None] + np.arange(5)[:, None]


def drawn(bands, name="x", **options):
    ax = Figure().subplots()
    assert fan(bands, name, ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


def test_the_line_is_the_median_and_the_shades_are_the_bands():
    ax = drawn(Bands.of(DRAWS, ["x"], 3, None), levels=[0.5, 0.9])
    assert_allclose(ax.lines[0].get_xydata().T, [np.arange(3, 8), np.arange(5) + 0.5])
    for shade, edges in zip(ax.collections, [[0.25, 0.75], [0.05, 0.95]], strict=True):
        x, y = shade.get_paths()[0].vertices.T
        assert_allclose(np.unique((y - (x - 3)).round(9)), edges)


@pytest.mark.parametrize(
    ("dates", "start", "ticks"),
    [
        (["1999Q3"], 1999.5, {1999.75: "1999Q4", 2000.0: "2000Q1"}),
        (["1999M12"], 1999 + 11 / 12, {2000.0: "2000M01", 2000.25: "2000M04"}),
        (["1999"], 1999, {2000.0: "2000", 2001.0: "2001"}),
        ([f"1970-01-0{day}" for day in range(2, 7)], 1, {2.0: "03"}),
    ],
)
def test_dates_label_their_own_periods(dates, start, ticks):
    ax = drawn(Bands.of(DRAWS, ["x"], 1, dates))
    assert ax.lines[0].get_xydata()[0, 0] == pytest.approx(start)
    shown = {round(text.get_position()[0], 6): text.get_text() for text in ax.get_xticklabels()}
    assert ticks.items() <= shown.items()


def test_a_name_that_is_broken_mathtext_stays_plain():
    name = r"$\cost_a_b$"
    assert drawn(Bands.of(DRAWS, [name], 0, None), name).get_title() == name


def test_a_grid_takes_a_second_layer():
    bands = Bands.of(np.tile(DRAWS, 5), list("abcde"), 1, None)
    axes = fans(bands, axes=fans(bands))
    assert [(ax.get_title(), len(ax.lines)) for ax in axes[0].figure.axes] == [
        (name, 2) for name in "abcde"
    ]
    with pytest.raises(ValueError, match="5 axes for 2 panels"):
        fans(bands, ["a", "b"], axes)
    plt.close(axes[0].figure)


def test_the_legend_names_the_bands_and_each_layer():
    bands = Bands.of(np.tile(DRAWS, 2), list("ab"), 1, None)
    assert words(drawn(bands, "a", levels=[0.9, 0.68]).get_legend()) == [
        "median",
        "68% band",
        "90% band",
    ]
    axes = fans(bands, levels=[0.5], label="first")
    figure = fans(bands, axes=axes, levels=[0.5], label="$\\second")[0].figure
    figure.canvas.draw()
    assert list(map(words, figure.legends)) == [["first", "$\\second", "50% band"]]
    plt.close(figure)


def words(legend):
    return [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize(
    ("size", "beside", "is_zero"),
    [(1e-17, 0, True), (1e-12, 1, True), (1e-12, 1e-6, False), (1e-8, 1e9, False)],
)
def test_only_rounding_error_is_drawn_as_zero(size, beside, is_zero):
    ax = drawn(Bands.of(DRAWS * [size, beside], ["x", "y"], 0, None))
    heights = [
        ax.lines[0].get_ydata(),
        *(shade.get_paths()[0].vertices[:, 1] for shade in ax.collections),
    ]
    assert np.concatenate(heights).any() != is_zero


def test_many_panels_make_a_figure_longer_and_no_wider():
    figure = fans(Bands.of(np.tile(DRAWS, 36), list(map(str, range(36))), 0, None))[0].figure
    assert figure.get_figwidth() < 13 < figure.get_figheight()
    plt.close(figure)
