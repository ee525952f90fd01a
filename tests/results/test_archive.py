import dataclasses
import io
import zipfile
from pathlib import Path

import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from mtsmc.data.sample import Sample
from mtsmc.results import archive
from tests.answers import assert_identical, assert_right, run

FIXTURES = Path(__file__).parent / "formats"
LADDER = [targets.normal([3.0, 1.0]), targets.normal([2.0, -1.0]), targets.normal()]
OPTIONS = {
    1: {},
    2: {"approx": [rung.target for rung in LADDER[:-1]], "tuning": mtsmc.Tuning(start="modes")},
}


def test_a_saved_result_comes_back_whole(result, tmp_path):
    names = ["array", "../a/b", "φ $x$", ""]
    odd = dataclasses.replace(
        result,
        particles=dict.fromkeys(names, result.particles["x"]),
        dates=("1983Q1", "1983Q2"),
        warnings=("one",),
        log_evidence_se=np.inf,
        sample=Sample(
            mtsmc.data.Dataset([[1.0], [np.nan]], ["y"], ("1983Q1", "1983Q2")), 1, ("a",)
        ),
    )
    odd.save(tmp_path / "new folder" / "run")
    loaded = mtsmc.load(tmp_path / "new folder" / "run")
    assert_identical(loaded, odd)
    assert list(loaded.particles) == names and loaded.dates == odd.dates
    np.testing.assert_array_equal(loaded.history.seconds, odd.history.seconds)


def test_format_1_results_open():
    result = mtsmc.load(FIXTURES / "result-1.mtsmc")
    assert_right(result, targets.normal())
    assert_right(result.approx, targets.normal([1.4, -1.0], [0.26, 0.65]))
    assert result.history.temperature[-1] == 1 and result.particles["x"].shape == (100, 2)


def test_format_2_results_open():
    result = mtsmc.load(FIXTURES / "result-2.mtsmc")
    for leg, known in zip(result.legs, LADDER, strict=True):
        assert_right(leg, known)
    assert result.approx.num_modes == 1 and result.positions.shape == (100, 2)
    assert str(result.sample).startswith("y; 1983Q1 to 1983Q2")


@pytest.mark.parametrize("version", [1, 2])
def test_checkpoints_of_every_format_resume(tmp_path, version):
    (path := tmp_path / "run").write_bytes((FIXTURES / f"checkpoint-{version}.mtsmc").read_bytes())
    with pytest.warns(mtsmc.SamplerWarning, match="unfinished"):
        reached = mtsmc.load(path)
    result = run(targets.normal(), psi=1.0, num_particles=100, checkpoint=path, **OPTIONS[version])
    assert result.history[0] == reached.history[0] and result.num_stages > reached.num_stages
    assert_right(result, targets.normal())


def test_format_3_opens_and_resumes_in_a_second_attempt(tmp_path):
    known = targets.spike_on_a_slab(2, 0.8)
    assert_right(mtsmc.load(FIXTURES / "result-3.mtsmc"), known)
    (path := tmp_path / "run").write_bytes((FIXTURES / "checkpoint-3.mtsmc").read_bytes())
    assert len(archive.read(path)["resume"]["legs"]["target"]["attempts"]) == 1
    tuning = mtsmc.Tuning(start="modes")
    assert_right(run(known, num_particles=100, tuning=tuning, checkpoint=path), known, 0.2)


def test_damage_anywhere_is_noticed_or_harmless(tmp_path):
    whole, path = (FIXTURES / "result-1.mtsmc").read_bytes(), tmp_path / "run"
    expected, refused = mtsmc.load(FIXTURES / "result-1.mtsmc"), 0
    for place in range(0, len(whole), 97):
        path.write_bytes(whole[:place])
        with pytest.raises(mtsmc.FileError, match="truncated"):
            mtsmc.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            assert_identical(mtsmc.load(path), expected)
        except mtsmc.FileError:
            refused += 1
    assert refused > 0.7 * len(whole) / 97


def test_a_pickle_is_never_loaded(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    with (
        zipfile.ZipFile(FIXTURES / "result-1.mtsmc") as old,
        zipfile.ZipFile(tmp_path / "run", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, pickled.getvalue() if name == "0.npy" else old.read(name))
    with pytest.raises(mtsmc.FileError, match="allow_pickle"):
        mtsmc.load(tmp_path / "run")
