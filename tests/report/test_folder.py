"""A run replaces or removes only what a run wrote."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest

from mtsmc.report import folder as folders
from mtsmc.report import page
from mtsmc.report.figures import as_files, plotting
from mtsmc.report.folder import RECORD, claim
from mtsmc.results.table import Table


def texts(path):
    return {file.name: file.read_text() for file in path.iterdir() if file.name != RECORD}


def test_a_users_file_is_neither_replaced_nor_removed(tmp_path):
    (tmp_path / "summary.csv").write_text("data")
    (tmp_path / "forecast.tex").write_text("paper")
    for content in ("first", "second"):
        with claim(tmp_path, []) as folder, pytest.warns(UserWarning, match="as summary-2.csv"):
            folder.write("summary", ".csv", content)
        assert (tmp_path / "summary-2.csv").read_text() == content
    with claim(tmp_path, []) as folder:
        folder.clear()
    assert texts(tmp_path) == {"summary.csv": "data", "forecast.tex": "paper"}


def test_a_result_that_was_edited_or_is_now_read_is_the_users(tmp_path):
    with claim(tmp_path, []) as folder:
        for stem in ("edited", "read", "other"):
            folder.write(stem, ".csv", stem)
    (tmp_path / "edited.csv").write_text("better")
    with claim(tmp_path, [tmp_path / "read.csv"]) as folder, pytest.warns(match="not of this run"):
        folder.clear()
    assert texts(tmp_path) == {"edited.csv": "better", "read.csv": "read"}


@pytest.mark.skipif(os.name != "posix", reason="links need a privilege on Windows")
def test_nothing_is_written_through_a_link(tmp_path):
    (tmp_path / "summary.csv").symlink_to("elsewhere.csv")
    with claim(tmp_path, []) as folder, pytest.warns(UserWarning, match="is yours"):
        assert folder.write("summary", ".csv", "new") == "summary-2.csv"
    assert not (tmp_path / "elsewhere.csv").exists()


def test_a_failed_write_keeps_the_old_file_and_still_knows_it(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space")

    with claim(tmp_path, []) as folder:
        folder.write("summary", ".csv", "old")
    monkeypatch.setattr(os, "fsync", full)
    with claim(tmp_path, []) as folder, pytest.raises(OSError, match="No space"):
        folder.write("summary", ".csv", "new")
    assert texts(tmp_path) == {"summary.csv": "old"}
    with claim(tmp_path, []) as folder:
        folder.clear()
    assert not texts(tmp_path)


@pytest.mark.parametrize("has_run", [True, False])
def test_without_a_record_a_runs_files_are_known_by_name_and_form(tmp_path, has_run):
    table = Table("parameter", ("rho",), {"mean": np.ones(1), "5%": np.ones(1)})
    axes = plotting().layout.panels(None, 1, (1, 1), 1)
    axes[0].figure.savefig(tmp_path / "responses_sketch.png")
    (tmp_path / "responses_e.png").write_bytes(as_files(axes)[".png"])
    (tmp_path / "report.html").write_text(page.document("", "", "", []), "utf-8")
    table.to_csv(tmp_path / "summary.csv")
    table.to_latex(tmp_path / "summary.tex")
    runs = {"responses_e.png", "report.html", "summary.csv", "summary.tex"}
    table.to_csv(tmp_path / "copy.csv")
    (tmp_path / "forecast.csv").write_bytes(b"date,y\r\n2020Q1,1.5\r\n")
    (tmp_path / "moments.tex").write_text(table.to_latex() + "The table shows")
    (tmp_path / ("result.mtsmc" if has_run else "notes.txt")).touch()
    before = set(os.listdir(tmp_path))
    with claim(tmp_path, []) as folder:
        folder.clear()
    assert before - set(os.listdir(tmp_path)) == (runs if has_run else set())


def test_a_folder_is_held_until_its_run_ends_or_is_killed(tmp_path):
    # The module is run by itself, since importing the package would take seconds.
    script = """import runpy, sys
record = open(sys.argv[2], "a+b")
print(runpy.run_path(sys.argv[1])["try_lock"](record), flush=True)
input()"""
    module = folders.try_lock.__code__.co_filename
    command = [sys.executable, "-c", script, module, tmp_path / RECORD]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline().strip() == b"True"
        with pytest.raises(ValueError, match="Another run is using"), claim(tmp_path, []):
            pass
        other.kill()
    with claim(tmp_path, []), pytest.raises(ValueError, match="Another run"), claim(tmp_path, []):
        pass


def test_a_disk_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(folders, "try_lock", unsupported)
    with pytest.warns(UserWarning, match="cannot be locked"), claim(tmp_path, []) as folder:
        folder.write("summary", ".csv", "new")
    assert texts(tmp_path) == {"summary.csv": "new"}
