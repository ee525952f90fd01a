import pytest

from mtsmc.dsge import ModFileError
from mtsmc.dsge.modfile.macros import expand


@pytest.fixture
def words(tmp_path):
    def expanded(text, **defines):
        (tmp_path / "model.mod").write_text(text)
        return " ".join(str(expand(tmp_path / "model.mod", defines)).split())

    return expanded


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        *(("1 + 2*3^2", "19"), ("1/4", "0.25"), ("-2^2", "-4"), ("mod(7, 4)", "3")),
        *(('"a" + "b"', "ab"), ("1:3", "[1, 2, 3]"), ("5:-2:1", "[5, 3, 1]")),
        *(("[1, 2, 3] - [2]", "[1, 3]"), ("[1, 2] | [2, 3]", "[1, 2, 3]"), ("2 in [1, 2]", "true")),
        *(("[1, 2]*[3]", "[(1, 3), (2, 3)]"), ("[i^2 for i in 1:4 when i != 2]", "[1, 9, 16]")),
        *(
            ("!true || 1 < 2 && false", "false"),
            ('(real) "2.5" + 1', "3.5"),
            ("defined(z)", "false"),
        ),
    ],
)
def test_expressions(words, expression, text):
    assert words(f"@{{{expression}}}") == text


def test_a_range_in_brackets_is_nested_unless_the_file_needs_it_flat(read):
    model = "var x; varexo e; parameters a; model; x = a*e; end;\n"
    assert read(model + "a = @{length([1:3])};").parameters["a"] == 1
    old = read(model + "@#define r = [1:3]\na = 0\n@#for j in r\n + @{j*r[j]}\n@#endfor\n;")
    assert old.parameters["a"] == 14 and "[1:3]" in old.notice


def test_a_file_can_tell_that_dynare_is_not_reading_it(words):
    assert words("@#ifdef mtsmc\nours\n@#else\ntheirs\n@#endif") == "ours"


def test_defines_from_outside_steer_branches(words):
    text = "@#ifndef n\n@#define n = 1\n@#endif\n"
    text += "@#if n == 1\none\n@#elseif n == 2\ntwo\n@#else\nmany\n@#endif"
    assert [words(text), words(text, n=2), words(text, n=5)] == ["one", "two", "many"]
    assert words("@#for s in names\nx_@{s}\n@#endfor", names=["a", "b"]) == "x_a x_b"


def test_an_error_in_an_included_loop_points_into_that_file(read, tmp_path):
    (tmp_path / "part.inc").write_text("@#for i in [100]\nx = @{i} + typo;\n@#endfor")
    with pytest.raises(ModFileError, match=r"part\.inc, line 2, column 12: typo is not declared"):
        read('var x;\nmodel;\n@#include "part.inc"\nend;')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n@#if true\nx", "line 2.*has no @#endif"),
        ("@#endfor", "belongs to nothing"),
        ("x @{n}", "column 5.*n is not defined"),
        ("@#define a = [1]\n@{a[2]}", "line 2.*not between 1 and 1"),
        ('@#include "absent.mod"', "no file 'absent.mod'"),
        ('@#error "Set n."', "Set n."),
        ('@{__import__("os")}', "no function '__import__'"),
    ],
)
def test_mistakes_are_located(words, text, message):
    with pytest.raises(ModFileError, match=message):
        words(text)
