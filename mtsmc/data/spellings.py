"""The ways in which people write one date."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from .cells import Cell, to_number, to_text

Fields = dict[str, int]

ROUNDING = 0.07  # periods: two decimals put a decimal year within 0.06 months of its month

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
MONTHS = {
    spelling: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), start=1)
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"  # juin or juillet
} | {"janner": 1, "mrz": 3, "maerz": 3, "mrt": 3, "maj": 5}
QUARTERS = {
    spelling: number
    for number, spellings in enumerate(
        (
            "i first erstes premier primer primo primeiro",
            "ii second zweites deuxieme segundo secondo",
            "iii third drittes troisieme tercer terzo terceiro",
            "iv fourth viertes quatrieme cuarto quarto",
        ),
        start=1,
    )
    for spelling in spellings.split()
}
QUARTER_WORDS = "quarter|quartal|qtr|trimestre|trim|kwartaal|kvartal|kv|vierteljahr|vj"

_PARTS = {
    "Y": r"(?P<year>[12]\d{3})",
    "Z": r"(?P<year>\d{4}|\d\d)",
    "Q": r"0?(?P<quarter>[1-4])",
    "R": rf"(?P<quarter>0?[1-4]|{'|'.join(QUARTERS)})(?:st|nd|rd|th|\.?er|e|eme|\.?o|°)?",
    "I": r"(?P<quarter>i{1,3}|iv)",
    "W": rf"(?:{QUARTER_WORDS}|[qtk])",
    "H": r"0?(?P<half>[12])",
    "M": r"(?P<month>\d\d?)",
    "N": r"(?P<month>[a-z]{3,10})\.?",
    "L": r"(?P<last>[a-z]{3,10})\.?",
    "D": r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?",
    "P": r"(?P<part>\d\d?)",
    "_": r"(?:[-/.,:_ ']{0,3}| del? | of )",
}
_WRITTEN = [
    "Y[-/.]M[-/.]D",
    r"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?Z",
    "Z_[qt]Q",
    "Y_(?:m13|annual)",  # the average over a year, at the BLS
    "annual_Y",
    r"Y \[yr\d{4}\]",  # the World Bank
    "Y_m_M",
    "Y ?[-/:] ?P",
    r"Y ?\(P\)",
    "P[-/:]Y",
    "[qt]Q_Z",
    "Q[qt]_Z",
    "Y_W_R",
    "Y_R_W",
    "W_R_Y",
    "R_W_Y",
    "Y_I",
    "I[-/. ]{1,3}Z",
    "Y_N",
    r"(?!(?:out|set|gen|ago)\d\d$)N_Z",  # out10 is the name of a series
    "N(?: ?[-/] ?| to | bis )L_Z",
    "Y_N(?: ?[-/] ?| to | bis )L",
    "Y_N_D",
    "D_N_Z",
    "N_D,? Z",
    "mM[-/ ]Y",
    "Y_[hs]H",
    "half ?H_Y",
    "[hs]H[-/ ]Y",
    r"Y_w(?P<week>\d\d?)",
    "Y(?:y|-?a0?1?)",
    "Y ?[年년] ?M ?[月월](?: ?D ?[日일])?",
    "Y ?[年년] ?第?Q ?(?:季度|四半期|분기)",
]
# These are dates only in a column that is known to hold dates.
_NUMERIC = ["Y", r"Y(?P<part>\d\d)", "YQ", r"Y(?P<month>\d\d)(?P<day>\d\d)", r"P\.Y", "Y P"]
ISO_DAY = re.compile(r"([12]\d{3})-(\d\d)-(\d\d)")
_TIME_OF_DAY = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?$")
_FLAG = re.compile(r" ?[(\[][pre][)\]]$| [pre]$|\*+$")  # provisional, revised or estimated
_NUMERIC_DATE = re.compile(r"(18|19|20)\d\d([.,]\d+|[1-4]|(0[1-9]|1[0-2])([0-3]\d)?)?")
_PLAIN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*")


def _compile(templates: list[str]) -> list[re.Pattern[str]]:
    letters = re.compile(rf"(?<!\(\?)[{''.join(_PARTS)}]")
    return [re.compile(letters.sub(lambda m: _PARTS[m[0]], template)) for template in templates]


_WRITTEN_PATTERNS = _compile(_WRITTEN)
_ALL_PATTERNS = _compile(_WRITTEN + _NUMERIC)


class Moment(NamedTuple):
    """The first day of a period, and the period's length in months (0 for a day)."""

    start: date
    months: int


def plain(text: str) -> str:
    """Lower case, without accents."""
    if not text.isascii():
        letters = unicodedata.normalize("NFD", text.replace("º", "o"))
        text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return text.lower()


def is_date(cell: Cell) -> bool:
    """Whether the cell is spelled as a date and as nothing else."""
    if not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell):
        return False
    return _is_written_date(cell)


@lru_cache(maxsize=4096)
def _is_written_date(text: str) -> bool:
    return bool(re.search(r"\d\d", text)) and fields_of(text, _WRITTEN_PATTERNS) is not None


def is_numeric_date(cell: Cell) -> bool:
    """Whether the cell is a number that could be a date: 1983, 1983.25, 19832 or 198311."""
    return bool(_NUMERIC_DATE.fullmatch(to_text(cell)))


def fields_of(text: str, patterns: list[re.Pattern[str]] = _ALL_PATTERNS) -> Fields | None:
    """The numbers in a date, by role. The roles `part`, `first` and `second` are still open."""
    if iso := ISO_DAY.fullmatch(text):  # first, since daily data are the longest
        return {"year": int(iso[1]), "month": int(iso[2]), "day": int(iso[3])}
    text = _TIME_OF_DAY.sub("", plain(text)) if ":" in text else plain(text)
    text = text if text[-1:].isdigit() else _FLAG.sub("", text)
    for pattern in patterns:
        if (match := pattern.fullmatch(text)) and (fields := _numbers(match)):
            return fields
    return None


def _numbers(match: re.Match[str]) -> Fields | None:
    fields = {}
    for role, found in match.groupdict().items():
        if found is None:
            continue
        words = QUARTERS if role == "quarter" else MONTHS
        if not found.isdecimal() and found not in words:
            return None
        fields[role] = words.get(found) or int(found)
    if "last" not in fields:
        return fields
    is_quarter = fields["last"] % 3 == 0 and fields["last"] - fields["month"] == 2
    return {"year": fields["year"], "quarter": fields["last"] // 3} if is_quarter else None


def spell_decimal_years(texts: list[str], months: bool = False) -> list[str] | None:
    """Respell 1983.25 (a fraction of the year) or 1983.2 (a period's number), if all are such.

    They are quarters if they can be, unless `months` is set.
    """
    numbers = []
    for text in texts:
        numbers.append(to_number(text.replace(",", ".")) or 0.0)
        if not 1000 <= numbers[-1] < 3000:
            return None
    if not any(number % 1 for number in numbers):
        return None
    readings = (
        (10, "Q", 4, 1, 0.002),
        (4, "Q", 4, 0, 0.002),
        (100, "M", 12, 1, 0.02),
        (12, "M", 12, 0, ROUNDING),
    )
    for scale, letter, periods, first, tolerance in readings[2 if months else 0 :]:
        parts = [number % 1 * scale - first for number in numbers]
        if all(abs(p - round(p)) < tolerance and 0 <= round(p) < periods for p in parts):
            return [f"{int(n)}{letter}{round(p) + 1}" for n, p in zip(numbers, parts, strict=True)]
    return None


def to_moment(fields: Fields, dayfirst: bool = False, part_months: int = 1) -> Moment:
    """Settle the open roles. Raises ValueError if the calendar has no such date."""
    year = fields["year"]
    if "first" in fields:
        first, second = fields["first"], fields["second"]
        return Moment(date(year, second, first) if dayfirst else date(year, first, second), 0)
    if "day" in fields:
        return Moment(date(year, fields["month"], fields["day"]), 0)
    if "week" in fields:
        return Moment(date.fromisocalendar(year, fields["week"], 1), 0)
    for role, months in (("half", 6), ("quarter", 3), ("month", 1), ("part", part_months)):
        if role in fields:
            return Moment(date(year, (fields[role] - 1) * months + 1, 1), months)
    return Moment(date(year, 1, 1), 12)
