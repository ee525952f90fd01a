import errno
import os
import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from mtsmc import FileError, SamplerWarning, Tuning, priors
from mtsmc.inference.checkpoint.file import CheckpointWarning
from mtsmc.results import archive
from tests.answers import assert_identical, finish, python, run

NOISY = targets.far_and_narrow()._replace(target=targets.with_noise(targets.normal().target))

# The process sends itself the signal in the middle of a write, when the new file is not yet whole.
KILLED = """
import os, sys
import numpy as np
from tests.answers import run
from tests.inference.test_checkpoint import NOISY

path, signal, role = sys.argv[1:]
from mtsmc.inference.checkpoint.file import Checkpoint
save = Checkpoint.save
def doomed(self, leg):
    if leg.role == role and len(leg.history) == 2:
        np.lib.format.write_array = lambda *_, **__: os.kill(os.getpid(), int(signal))
    save(self, leg)
Checkpoint.save = doomed
run(NOISY, checkpoint=path)
"""


@pytest.mark.slow
def test_a_run_killed_in_either_leg_resumes_bit_for_bit(tmp_path):
    expected, path = run(NOISY), tmp_path / "run"
    for number, role in ((signal.SIGKILL, "approx"), (signal.SIGINT, "target")):
        finish(python(KILLED, path, int(number), role), -number)
        with pytest.warns(SamplerWarning, match="unfinished"):
            reached = mtsmc.load(path)
        assert reached.num_stages == 1 and (reached.approx is None) == (role == "approx")
    assert_identical(run(NOISY, checkpoint=path), expected)


@pytest.mark.parametrize("tuning", [Tuning(), Tuning.paper(0.5, 5)], ids=["default", "paper"])
@pytest.mark.slow
def test_resuming_after_every_write(tmp_path, monkeypatch, tuning):
    known, path, write = (
        NOISY._replace(approx=targets.normal().approx),
        tmp_path / "run",
        archive.write,
    )

    def write_and_stop(*arguments):
        before = path.exists() and archive.read(path)
        write(*arguments)
        if repr(archive.read(path)) != repr(before):
            raise KeyboardInterrupt

    expected, result, stops = run(known, tuning=tuning), None, 0
    monkeypatch.setattr(archive, "write", write_and_stop)
    while result is None:
        try:
            result = run(known, tuning=tuning, checkpoint=path)
        except KeyboardInterrupt:
            stops += 1
    assert stops == expected.num_stages + expected.approx.num_stages + 4
    assert_identical(result, expected)
    assert_identical(mtsmc.load(path), expected)


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoint") / "run"
    with pytest.raises(mtsmc.SamplerError):
        run(NOISY, checkpoint=path, tuning=Tuning(max_stages=2))
    return path.read_bytes()


def test_a_revised_likelihood_resumes_from_the_leg_before(tmp_path):
    path, better = tmp_path / "run", targets.with_noise(targets.normal().target, 0.3)
    run(NOISY, checkpoint=path)
    revised = NOISY._replace(target=mtsmc.Likelihood(better, revision=1))
    for other in (revised._replace(approx=targets.normal().approx), NOISY._replace(target=better)):
        with pytest.raises(FileError, match="another model"):
            run(other, checkpoint=path)
    with pytest.warns(CheckpointWarning, match="target has been revised"):
        assert_identical(run(revised, checkpoint=path), expected := run(revised))
    assert_identical(run(revised, checkpoint=path), expected)


def test_a_higher_stage_limit_goes_on(checkpoint, tmp_path):
    (path := tmp_path / "run").write_bytes(checkpoint)
    assert_identical(run(NOISY, checkpoint=path), run(NOISY))


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        ({"target": targets.with_noise(targets.normal([1.0, -2.000001]).target)}, {}, "target has"),
        ({"target": targets.with_noise(targets.normal().target, 0.9)}, {}, "target has"),
        ({"approx": targets.normal().approx}, {}, "approx has"),
        ({"approx": None}, {}, "list of likelihoods"),
        ({"prior": {"x": priors.Normal(np.zeros(2), 3.01)}}, {}, "prior has"),
        ({"prior": {**NOISY.prior, "y": priors.Fixed(1.0)}}, {}, "list of parameters"),
        ({}, {"key": 1}, "key was"),
        ({}, {"psi": 0.5}, "psi was auto"),
        ({}, {"power": 0.5}, "power was"),
        ({}, {"num_particles": 500}, "num_particles was 1000"),
        ({}, {"tuning": Tuning(alpha=0.7)}, "alpha was 0.6"),
        ({}, {"tuning": Tuning(kernel=mtsmc.smc.Adaptive(max_moves=9))}, "kernel was"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left(
    checkpoint, tmp_path, problem, options, message
):
    (path := tmp_path / "run").write_bytes(checkpoint)
    with pytest.raises(FileError, match=message):
        run(NOISY._replace(**problem), checkpoint=path, **options)
    assert path.read_bytes() == checkpoint


def test_other_files_are_refused_and_left(checkpoint, tmp_path, result, monkeypatch):
    result.save(tmp_path / "saved result")
    (tmp_path / "truncated").write_bytes(checkpoint[:-100])
    (tmp_path / "not a file that mtsmc saved").write_text("my thesis")
    with monkeypatch.context() as patch:
        patch.setattr(archive, "VERSION", archive.VERSION + 1)
        result.save(tmp_path / "newer")
    for number, path in enumerate(list(tmp_path.iterdir())):
        message, before = path.name, path.read_bytes()
        path = path.rename(tmp_path / str(number))
        with pytest.raises(FileError, match=message):
            run(NOISY, checkpoint=path)
        assert path.read_bytes() == before


def test_a_full_disk_keeps_the_last_good_checkpoint(tmp_path, monkeypatch):
    room = iter(range(3))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with (
        monkeypatch.context() as patch,
        pytest.warns(CheckpointWarning, match="No space") as caught,
    ):
        patch.setattr(os, "fsync", sync)
        result = run(NOISY, checkpoint=tmp_path / "run")
    assert len(caught) == 1 and os.listdir(tmp_path) == ["run"]
    with pytest.warns(SamplerWarning, match="unfinished"):
        assert mtsmc.load(tmp_path / "run").num_stages == 2
    assert_identical(run(NOISY, checkpoint=tmp_path / "run"), result)


def test_a_path_that_cannot_be_written_fails_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="file"):
        run(NOISY, checkpoint=tmp_path / "file" / "run")


def test_noise_that_ignores_the_key_cannot_be_checkpointed(tmp_path):
    rng = np.random.default_rng(0)
    target = mtsmc.external(lambda theta, key: rng.normal(), workers=1)
    with pytest.raises(ValueError, match="different values for the same theta and key"):
        mtsmc.sample(jax.random.key(0), NOISY.prior, target, checkpoint=tmp_path / "run")


def restricted(likelihood):
    """The same, but for a slice of the posterior that no prior draw is likely to be in."""

    def changed(theta, key=None):
        near = jnp.abs(theta["x"] - jnp.array([1.0, -2.0])).max() < 0.002
        value = likelihood(theta) if key is None else likelihood(theta, key)
        return jnp.where(near & (theta["x"][0] > 1.001), -jnp.inf, value)

    return changed


@pytest.mark.parametrize("noisy", [False, True])
def test_a_restriction_at_the_posterior_is_noticed_either_way(tmp_path, noisy):
    known = targets.normal(sd=[0.001, 0.001])._replace(approx=None)
    free = targets.with_noise(known.target, 0.3) if noisy else known.target
    other = restricted(free) if noisy else lambda theta: restricted(free)(theta)
    for number, (first, second) in enumerate([(free, other), (other, free)]):
        run(known._replace(target=first), checkpoint=tmp_path / str(number))
        with pytest.raises(FileError, match="target has changed"):
            run(known._replace(target=second), checkpoint=tmp_path / str(number))
