import pytest

from mtsmc.report.writer import Report


def test_a_failure_ends_only_its_own_section(tmp_path):
    report = Report(tmp_path, "none", str)
    with (
        pytest.warns(UserWarning, match="First: This result failed. KeyError"),
        report.section("First"),
    ):
        report.text("kept")
        raise KeyError("<x>")
    with report.section("Second"):
        report.text("reached")
    text = report.finish("title", "lead", []).read_text("utf-8")
    assert text.index("First: This result failed") < text.index("kept") < text.index("reached")
    assert "<x>" not in text


def test_names_of_files_stay_in_the_folder_and_apart_in_any_case(tmp_path):
    report = Report(tmp_path, "none", str)
    for stem in ("r_e", "r_E", "r_../e", "r" * 300):
        report.save(stem, ".csv", stem)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"r_e.csv", "r_E-2.csv", "r____e.csv", "r" * 100 + ".csv"}
