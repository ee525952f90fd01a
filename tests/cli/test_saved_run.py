"""Resuming and replacing the run in a folder, with a stand-in for the sampler."""

import warnings
from types import SimpleNamespace

import pytest

from mtsmc import FileError, SamplerError, SamplerWarning, cli
from mtsmc.cli.saved_run import file_of, sample_in
from mtsmc.inference.checkpoint.file import CheckpointWarning, holds_whole_legs
from mtsmc.report.folder import RECORD, claim


@pytest.fixture
def run(tmp_path):
    """Each file holds the name of its model. The result is all that the folder then holds."""

    def run(model, *, overwrite=False, fails=False):
        def sample(checkpoint):
            if checkpoint.exists() and checkpoint.read_text() != model:
                raise FileError(f"It is of the {checkpoint.read_text()} model.")
            checkpoint.write_text(model)
            if fails:
                raise SamplerError("stalled")
            return SimpleNamespace(save=lambda path: path.write_text(model))

        with claim(tmp_path, []) as folder:
            sample_in(folder, sample, overwrite)
            folder.write(model, ".csv", model)
        return {file.name: file.read_text() for file in tmp_path.iterdir() if file.name != RECORD}

    return run


def only(model):
    return dict.fromkeys(["checkpoint.mtsmc", "result.mtsmc", f"{model}.csv"], model)


def test_after_a_failed_overwrite_either_run_can_go_on(run, tmp_path):
    run("old")
    with pytest.raises(SamplerError):
        run("new", overwrite=True, fails=True)
    with pytest.warns(UserWarning, match="has not ended"):
        assert file_of(tmp_path).read_text() == "old"
    assert run("old") == only("old") | {"replacement.mtsmc": "new"}
    with pytest.raises(FileError, match=r"new model.*\n.*old model"):
        run("third")
    assert run("new") == only("new")


def test_a_result_without_its_checkpoint_is_replaced_only_on_request(run, tmp_path):
    run("old")
    (tmp_path / "checkpoint.mtsmc").unlink()
    with pytest.raises(FileError, match="--overwrite"):
        run("new")
    assert run("new", overwrite=True) == only("new")


def test_tables_that_outlived_their_run_do_not_pass_for_the_next_ones(run, tmp_path):
    run("old")
    for path in tmp_path.glob("*.mtsmc"):
        path.unlink()
    assert run("new") == only("new")


@pytest.fixture
def errors(monkeypatch, capsys):
    """What the command prints to the standard error, if it does this."""

    def errors(action):
        monkeypatch.setattr(cli, "use_persistent_cache", lambda: None)
        monkeypatch.setattr(cli.estimate, "run", lambda _: action())
        cli.main(["estimate", "model.mod"])
        return capsys.readouterr().err

    return errors


def test_a_failing_checkpoint_is_shown_at_once_and_doubts_wait_for_the_summary(errors):
    assert "full" in errors(lambda: warnings.warn("full", CheckpointWarning, stacklevel=1))
    assert not errors(lambda: warnings.warn("doubt", SamplerWarning, stacklevel=1))


def test_a_damaged_checkpoint_names_the_way_out(errors, tmp_path):
    (tmp_path / "checkpoint").touch()
    message = errors(lambda: holds_whole_legs(tmp_path / "checkpoint"))
    assert "damaged" in message and "--overwrite" in message


def test_an_unusable_out_is_refused_before_the_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cli, "use_persistent_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).touch()
    for words, message in (
        ("compare a.csv b.csv --out b.csv", "would replace the run"),
        ("demo --out b.csv", "--out must end in"),
    ):
        assert cli.main(words.split()) == 1 and message in capsys.readouterr().err
