"""Scripts, against what Octave computes, and what they are refused."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy import stats

from mtsmc.matlab import MatlabError, run_script

# benchmarks/dynare/matlab_scripts.py checks these values against Octave itself.
OCTAVE = json.loads(Path(__file__).with_name("octave.json").read_text())


@pytest.fixture
def run(tmp_path):
    def run(code):
        (tmp_path / "script.m").write_bytes(code if isinstance(code, bytes) else code.encode())
        return run_script(tmp_path / "script.m")

    return run


@pytest.mark.parametrize("case", OCTAVE, ids=lambda case: case["code"][:40])
def test_against_octave(run, case):
    np.testing.assert_allclose(run(case["code"])["x"], case["x"], 1e-11, 1e-12, strict=True)


def test_distributions_against_scipy(run):
    x = run("""x = [norminv(0.2, 1, 2), normcdf(0.2), normpdf(0.2, 1, 2), logncdf(2, 0.1, 0.5), ...
        lognpdf(2, 0.1, 0.5), logninv(0.2, 0.1, 0.5), gamcdf(2, 3, 4), betacdf(0.2, 3, 4), ...
        gaminv(0.2, 1, 4), chi2cdf(3, 2), tinv(0.75, 1), betapdf(0.2, 2, 1)];""")["x"]
    normal, lognormal = stats.norm(1, 2), stats.lognorm(0.5, scale=np.exp(0.1))
    expected = [normal.ppf(0.2), stats.norm.cdf(0.2), normal.pdf(0.2), lognormal.cdf(2)]
    expected += [lognormal.pdf(2), lognormal.ppf(0.2), stats.gamma.cdf(2, 3, scale=4)]
    expected += [stats.beta.cdf(0.2, 3, 4), -4 * np.log(0.8), 1 - np.exp(-1.5), 1, 0.4]
    np.testing.assert_allclose(x[0], expected)


def test_the_hodrick_prescott_filter_meets_its_first_order_condition(run):
    found = run("y = sin((1:9)'.^2); [trend, cycle] = hpfilter(y, 7);")
    second = np.diff(np.eye(9), 2, axis=0)
    np.testing.assert_allclose(found["cycle"], 7 * second.T @ second @ found["trend"])
    np.testing.assert_allclose(found["trend"] + found["cycle"], found["y"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_values_come_as_python_values(run, encoding):
    code = "% é\r\nname = 'a';\r\nc = {'b'; 'c'};\r\ns.t = 'd'; f = @sin;\r\n"
    assert run(code.encode(encoding)) == {"name": "a", "c": ["b", "c"], "s": {"t": "d"}}


def test_files_beside_the_script(run, tmp_path):
    scipy.io.savemat(tmp_path / "saved.mat", {"m": np.int8([[100, 100]]), "cube": np.ones([2] * 3)})
    (tmp_path / "table.csv").write_text("date,y\nQ1,3\nQ2,4\n")
    book = openpyxl.Workbook()
    for row in (["date", "y", "z"], ["Q1", 5, None], ["Q2", 6, 7]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    x = run("""load saved
        x = [m' + m', csvread('table.csv', 1, 1), xlsread('book'), xlsread('book', 1, 'B2:B3')];""")
    np.testing.assert_array_equal(x["x"], [[200, 3, 5, np.nan, 5], [200, 4, 6, 7, 6]])


def test_the_text_of_a_workbook_names_its_numbers(run, tmp_path):
    book = openpyxl.Workbook()
    for row in ([], [None, "date", "y", "z"], [None, "Q1", 5, None], [None, "Q2", 6, 7]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    found = run("""[n, t, raw] = xlsread('book'); y = n(:, strcmp(t(1, 2:end), 'y'));
        [~, words] = xlsread('book', 'Sheet', 'C:D');
        sizes = [size(t), size(raw)]; z = raw{3, 3};""")
    assert found["y"].tolist() == [[5], [6]] and found["words"] == ["y", "z"]
    assert found["sizes"].tolist() == [[3, 3, 3, 3]] and found["z"] == 7
    with pytest.raises(MatlabError, match=r"no sheet 2\. Its sheets are Sheet"):
        run("x = xlsread('book', 2);")


def test_what_is_only_printed_need_not_be_known(run, tmp_path):
    (tmp_path / "half.m").write_text("""function [y, took] = half(x)
        began = cputime; y = x/2; took = cputime - began;
        if took > 1, label = upper(datestr(now)); disp(label); end""")
    assert run("start = tic; [x, t] = half(6); took = toc(start)/60;") == {"x": 3}
    with pytest.raises(MatlabError, match=r"half\.m, line 2: cputime"):
        run("[x, t] = half(6); y = zeros(1, 2); plot(y); y(1) = 1; save(t)")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = log([1 -1]);", "complex"),
        ("x = (-8)^(1/3);", "complex"),
        ("x = [1 2\n3];", "1 by 2 and 1 by 1 cannot be joined"),
        ("x = [1 2] + [1 2 3];", "do not agree"),
        ("x = [1 2]; x(0)", "whole number from 1"),
        ("x = [1 2; 2 4]\\[1; 1];", "no unique solution"),
        ("x = mean([1 2], 'native');", "mean is not supported with these arguments"),
        ("x = zeros(2, 2, 2);", "zeros is not supported with these arguments"),
        ("x = fzero(@(t) t^2 + 1, [0 1]);", "No root"),
        ("try, x = x13(1); catch, x = 0; end", "x13"),
        ("x = [1 2 3]^2;", r"Use \.\^"),
        ("x = ['a' -1];", "code of a character"),
        ("x = 3 4;", "Unexpected"),
        ("x = [1 2", "Unexpected"),
        ("x = 1:1e9;", "10,000,000 elements"),
        ("f = @(g) g(g); f(f)", "nested more than 32"),
        ("x = " + "(" * 2000 + "1" + ")" * 2000, "nested too deeply"),
        ("x = sprintf('%x', 255);", "format '%x' is not supported"),
        ("x = zeros(2, []);", "zeros is not supported"),
        ("x = interp1([1 1 2], [1 2 3], 1);", "interp1 is not supported"),
        ("x = cellfun(@(t) t, {[], [1 2]});", "must be one number"),
        ("x = [1 NaN] & 1;", "neither true nor false"),
        ("x = gammaln(-2.5);", "gammaln is not supported"),
        ("x = max(roots([1 0 1]));", "Complex numbers are not supported here"),
        ("t = clock; x = [1 2]; x(t(1)) = 0; disp(x); if x, keyboard; end", "clock"),
    ],
    ids=lambda text: text[:30],
)
def test_errors_name_the_file_and_line(run, code, message):
    with pytest.raises(MatlabError, match=rf"script\.m, line 2: .*{message}"):
        run(f"a = 1;\n{code}")


def test_nothing_is_written_or_started(run, tmp_path):
    assert run("x = 1; save kept x; x = 2; load kept")["x"] == 1
    with pytest.raises(MatlabError, match="system"):
        run(f"eval('system(''touch {tmp_path}/trace'')')")
    assert [path.name for path in tmp_path.iterdir()] == ["script.m"]
