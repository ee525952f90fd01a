"""The tables and plots of decompositions and moments, from made-up draws."""

import csv
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mtsmc import plot
from mtsmc.results.bands import Bands
from mtsmc.results.by_shock import ByShock
from mtsmc.results.moments import Moments

NAME = r"=$\x$"  # A formula to a spreadsheet, and a broken one to Matplotlib.
DRAWS = np.linspace(0, 1, 101)[:, None, None] * [[1], [-2]]


def parts(dates=("1999Q4", "2000Q1")):
    sizes = {NAME: DRAWS, "u": 3 * DRAWS, "initial": 10 - DRAWS}
    bands = {part: Bands.of(draws, [NAME], 1, dates) for part, draws in sizes.items()}
    return ByShock(bands, baseline=Bands.of(10 + 0 * DRAWS, [NAME], 1, dates))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("dates", "last"),
    [
        (None, 2),
        (("1999", "2000"), pd.Period("2000", "Y")),
        (("1999Q4", "2000Q1"), pd.Period("2000Q1")),
        (("1999M12", "2000M01"), pd.Period("2000-01", "M")),
        (("1999-12-31", "2000-01-03"), pd.Timestamp("2000-01-03")),
    ],
)
def test_frames_are_dated(dates, last):
    row = parts(dates).to_frame(0.8).loc[last]["u", NAME]
    assert row.to_dict() == pytest.approx({"mean": -3, "10%": -5.4, "50%": -3, "90%": -0.6})
    plot.historical_decomposition(parts(dates))


def test_files_and_tables():
    head, first, *_, last = csv.reader(io.StringIO(parts().to_csv()))
    assert head == ["shock", "variable", "date", "mean", "5%", "50%", "95%"]
    assert first[:3] == [f"'{NAME}", f"'{NAME}", "1999Q4"] and last[0] == "initial"
    assert_allclose(np.array(last[3:], float), [11, 10.1, 11, 11.9])
    assert parts().table("1999Q4")["u"][NAME] == pytest.approx(1.5)
    assert parts().table(level=0.8)["u"][NAME] == "-3.0 [-5.4, -0.6]"
    with pytest.raises(ValueError, match="only: 1999Q4, 2000Q1"):
        parts().table(7)


def heights(ax):
    """The bottom and top of each part's bars."""
    return [[path.vertices[:2, 1] for path in bars.get_paths()] for bars in ax.collections]


def test_parts_pile_up_on_each_side_of_the_steady_state():
    (ax,) = plot.historical_decomposition(parts())
    ax.figure.canvas.draw()
    assert_allclose(heights(ax), [[[0, 0.5], [0, -1]], [[0.5, 2], [-1, -4]], [[0, -0.5], [0, 1]]])
    assert_allclose(ax.lines[0].get_ydata(), [1.5, -3])
    assert ax.figure.legends[0].get_texts()[-1].get_text() == "its 90% band"


def test_shares_have_bands():
    share = Bands({"y": np.abs(DRAWS[..., 0]) / 2}, np.array([1, np.inf]))
    (ax,) = plot.variance_decomposition({"e": share}, level=0.8)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "∞"]
    assert_allclose(np.array(ax.collections[-1].get_segments())[..., 1], [[0.05, 0.45], [0.1, 0.9]])


def test_moments_skip_missing_values_as_pandas_does():
    samples = np.random.default_rng(0).normal(size=(41, 30, 3)).cumsum(axis=1) + 1e4
    samples[:, [2, 3, 11], [0, 1, 1]] = samples[:, 1:, 2] = np.nan
    moments = Moments.of([NAME, "b", "once"], samples[0], samples[1:], 2, True)
    frames = [pd.DataFrame(sample) for sample in samples]
    by_hand = {
        "mean of once": [frame[2].mean() for frame in frames],
        "sd of b": [frame[1].std() for frame in frames],
        "autocorrelation of b, lag 2": [frame[1].autocorr(2) for frame in frames],
        f"correlation of {NAME} and b": [frame[0].corr(frame[1]) for frame in frames],
    }
    table = moments.to_frame()
    assert len(table) == 10  # A single value has only a mean.
    for row, (data, *draws) in by_hand.items():
        exact = [data, np.mean(draws), np.quantile(draws, 0.95), np.mean(np.array(draws) >= data)]
        assert_allclose(table.loc[row, ["data", "mean", "95%", "p-value"]], exact)
    axes = plot.moments(moments, [NAME, "once"])
    assert_allclose(axes[2].lines[-1].get_ydata(), [frames[0][0].autocorr(lag) for lag in (1, 2)])


@pytest.mark.parametrize("letters", [5, 20, 60])
def test_a_long_legend_leaves_the_panel_its_room(letters):
    many = {f"{n:0{letters}}": Bands.of(DRAWS, ["y"], 1, None) for n in range(16)}
    (ax,) = plot.historical_decomposition(ByShock(many))
    ax.figure.draw_without_rendering()
    legend = ax.figure.legends[0].get_window_extent()
    assert ax.bbox.height > 2 * ax.figure.dpi and legend.y1 < ax.bbox.y0
    assert legend.x0 >= 0 and legend.x1 <= ax.figure.bbox.x1
