"""Text, and lists of names."""

import itertools
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.library import mathematics
from mtsmc.matlab.values import (
    CHARACTER,
    EMPTY,
    Cell,
    Value,
    as_characters,
    cell,
    chars,
    check_size,
    column,
    elements,
    is_numeric,
    is_text,
    is_traced,
    number,
    numbers,
    scalar,
    text,
    texts,
    whole,
)

_CONVERSION = re.compile(r"(%%|%[-+ 0#]*\d{0,3}(?:\.\d{0,3})?l?[diufeEgGsc])")
_ESCAPES = {"n": "\n", "t": "\t", "\\": "\\", "r": "\r", "'": "'", '"': '"'}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
# Above this, MATLAB and Octave each print whole numbers in their own way.
_LARGEST_PRINTED = 1e15


def char_matrix(lines: list[str]) -> np.ndarray:
    width = max(map(len, lines), default=0)
    check_size(len(lines), width)
    work.spend(len(lines) * (1 + width) / work.OBJECTS_A_STEP / 2)
    return np.array([list(line.ljust(width)) for line in lines], CHARACTER).reshape(
        len(lines), width
    )


def cell_of(lines: list[str]) -> Cell:
    work.spend(len(lines) / 2)
    return cell(map(chars, lines)).T


def formatted(template: Value, *values: Value) -> str:
    """What `sprintf` gives. The template is used again for as long as values remain."""
    pieces, written = _CONVERSION.split(_unescaped(template)), []
    if any("%" in piece for piece in pieces[::2]):
        raise Refusal(f"The format {text(template)!r} is not supported.")
    items = [x for v in values for x in _printed(v)][::-1]
    has_fields = any(piece != "%%" for piece in pieces[1::2])
    while True:
        work.spend(len(pieces) / 3 + template.size / work.NUMBERS_A_STEP)
        for index, piece in enumerate(pieces):
            if index % 2 == 0 or piece == "%%":
                written.append("%" if index % 2 else piece)
            elif not items and values:
                return "".join(written)
            elif items and items[-1] and isinstance(items[-1], str) and piece[-1] != "s":
                first, *others = items.pop()  # Only %s takes a text whole.
                items += [np.float64(ord(other)) for other in reversed(others)]
                written.append(_converted(piece, np.float64(ord(first))))
            else:
                written.append(_converted(piece, items.pop() if items else ""))
        if not (items and has_fields):
            return "".join(written)


def _printed(value: Value) -> list[Any]:
    """What fills the fields of a template. An empty array fills one."""
    if not value.size:
        return [""]
    return [text(value)] if is_text(value) else list(elements(numbers(value)))


def _unescaped(value: Value) -> str:
    return re.sub(r"\\(.)", lambda escape: _ESCAPES[escape[1]], text(value))


def _print(template: Value, *values: Value) -> Value:
    return chars(formatted(template, *values))


def _converted(field: str, item: Any) -> str:
    start, kind = field[:-1].removesuffix("l"), field[-1]
    if isinstance(item, str):
        return f"{start}s" % item
    if not np.isfinite(item):
        word = "NaN" if np.isnan(item) else "-Inf" if item < 0 else "+" * ("+" in start) + "Inf"
        return f"{start.partition('.')[0]}s" % word
    if kind in "diu" and abs(item) > _LARGEST_PRINTED:
        raise ValueError
    if kind in "diusc" and not item.is_integer():
        return f"{start}e" % item
    return f"{start}s" % chr(int(item)) if kind in "sc" else (start + kind) % item


def _number_to_text(value: Value, precision: Value = None) -> Value:
    if is_text(value):
        return value
    if is_traced(value):
        raise Refusal("A text cannot depend on the parameters.")
    if not value.size:
        return chars("")
    x = number(value)
    if precision is not None:
        template = precision if is_text(precision) else chars(f"%.{whole(precision)}g")
        return chars(formatted(template, value).strip())
    if x.is_integer() or not np.isfinite(x):
        return chars(_converted("%d", x))
    return chars(f"{x:.{min(16, max(int(np.floor(np.log10(abs(x)))) + 5, 5))}g}")


def _text_to_number(value: Value) -> Value:
    def convert(word: str) -> float:
        plain = re.sub(r"(?<=[-+]) +|,", "", word).strip()
        return float(plain) if _NUMBER.fullmatch(plain) else np.nan

    found = column(map(convert, texts(value)))
    return found.reshape(value.shape, order="F") if isinstance(value, Cell) else found


def _on_each(change: Callable[..., str]) -> Callable[..., Value]:
    def apply(value: Value, *rest: Value) -> Value:
        lines = [change(line, *map(text, rest)) for line in texts(value)]
        if isinstance(value, Cell):
            return cell_of(lines).reshape(value.shape, order="F")
        return chars(lines[0]) if len(lines) == 1 else char_matrix(lines)

    return apply


def _replace(line: str, old: str, new: str) -> str:
    if line.count(old) != sum(line.startswith(old, i) for i in range(len(line) + 1)):
        raise ValueError  # MATLAB replaces overlapping matches too.
    check_size(line.count(old), len(new))
    return line.replace(old, new) if old else line


def _test(holds: Callable[[str, str], bool], first: Value, second: Value) -> Value:
    """Compare two texts, or each text of a cell. What is not text compares as false."""

    def lines(value: Value) -> Iterator[str | None]:
        for item in value.flat if isinstance(value, Cell) else [value]:
            yield "\n".join(texts(item)) if is_text(item) else None

    grids = [
        np.array(list(lines(v)), object).reshape(v.shape if isinstance(v, Cell) else (1, 1))
        for v in (first, second)
    ]
    work.spend(3 + np.broadcast(*grids).size / 2)
    return np.vectorize(lambda a, b: None not in (a, b) and holds(a, b), [bool])(*grids)


def _compare_starts(first: Value, second: Value, length: Value) -> Value:
    n = whole(length)
    return _test(lambda a, b: len(a) >= n and a[:n] == b[:n], first, second)


def _match(name: Value, names: Value, exact: Value = None) -> Value:
    (wanted,) = texts(name)
    lines = enumerate(texts(names), 1)
    if exact is None:
        return column(i for i, line in lines if line.startswith(wanted))
    return column(i for i, line in lines if line.rstrip() == wanted.rstrip())


def _is_member(items: Value, among: Value) -> Value:
    if isinstance(items, Cell) or isinstance(among, Cell):
        shape, wanted, known = (
            items.shape if isinstance(items, Cell) else (-1, 1),
            *map(texts, (items, among)),
        )
    else:
        shape, wanted, known = items.shape, *(list(elements(numbers(v))) for v in (items, among))
    first = {item: place for place, item in reversed([*enumerate(known, 1)])}
    places = column(first.get(item, 0) for item in wanted).reshape(shape, order="F")
    return places > 0, places


def _of_sets(operation: Callable[[set, set], set]) -> Callable[..., Value]:
    def apply(first: Value, second: Value) -> Value:
        if isinstance(first, Cell) or isinstance(second, Cell):
            found: Value = cell_of(sorted(operation(set(texts(first)), set(texts(second)))))
        else:
            found = column(operation(set(numbers(first).flat), set(numbers(second).flat)))
            found = np.sort(found, 0)
            if is_text(first) or (is_text(second) and operation is not operator.sub):
                found = as_characters(found)
        is_row = len(first) == 1 and (len(second) == 1 or operation is operator.sub)
        return found.T if is_row else found

    return apply


def _join(*values: Value) -> Value:
    parts = [texts(v) if isinstance(v, Cell) else [t.rstrip() for t in texts(v)] for v in values]
    count = max(map(len, parts))
    lines = list(map("".join, zip(*(p * count if len(p) == 1 else p for p in parts), strict=True)))
    for value in values:
        if isinstance(value, Cell) and value.size == count:
            return cell_of(lines).reshape(value.shape, order="F")
    return char_matrix(lines)


def _char(*values: Value) -> Value:
    if len(values) == 1 and is_numeric(values[0]):
        return as_characters(values[0])
    return char_matrix(list(itertools.chain.from_iterable(map(texts, values))))


def _positions(value: Value, pattern: Value) -> Value:
    if isinstance(value, Cell):
        return cell(_positions(item, pattern) for item in value.flat).reshape(value.shape)
    line, wanted = text(value), text(pattern)
    found = column(i + 1 for i in range(len(line)) if wanted and line.startswith(wanted, i)).T
    return found if found.size else EMPTY


_SPACE = chars(" ")

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sprintf": _print,
    "num2str": _number_to_text,
    "int2str": lambda x: _number_to_text(mathematics.FUNCTIONS["round"](x)),
    "str2double": _text_to_number,
    "deblank": _on_each(lambda line: line.rstrip()),
    "strtrim": _on_each(lambda line: line.strip()),
    "lower": _on_each(str.lower),
    "upper": _on_each(str.upper),
    "strrep": _on_each(_replace),
    "strcmp": lambda a, b: _test(operator.eq, a, b),
    "strcmpi": lambda a, b: _test(lambda a, b: a.lower() == b.lower(), a, b),
    "strncmp": _compare_starts,
    "contains": lambda a, b: _test(operator.contains, a, chars(text(b))),
    "startsWith": lambda a, b: _test(str.startswith, a, chars(text(b))),
    "endsWith": lambda a, b: _test(str.endswith, a, chars(text(b))),
    "strmatch": _match,
    "strfind": _positions,
    "ismember": _is_member,
    "setdiff": _of_sets(operator.sub),
    "intersect": _of_sets(operator.and_),
    "union": _of_sets(operator.or_),
    "strcat": _join,
    "strjoin": lambda parts, glue=_SPACE: chars(_unescaped(glue).join(texts(parts))),
    "strsplit": lambda line, at=_SPACE: (
        cell_of(re.split(f"(?:{re.escape(_unescaped(at))})+", text(line))).T
    ),
    "char": _char,
    "strvcat": lambda *values: _char(*(value for value in values if value.size)),
    "cellstr": lambda value: (
        value if isinstance(value, Cell) else cell_of([t.rstrip() for t in texts(value)])
    ),
    "ischar": lambda value: scalar(is_text(value)),
    "filesep": lambda: chars("/"),
    "fullfile": lambda *parts: chars(
        re.sub("(?<=.)/+", "/", "/".join(filter(None, map(text, parts))))
    ),
}
