"""What the name of a column, or the label of a row, says about its contents."""

import re
from functools import lru_cache

from .cells import Cell, to_text
from .spellings import QUARTER_WORDS, plain

YEAR = {"year", "years", "yr", "yyyy", "jahr", "annee", "ano", "anno", "jaar"}
QUARTER = {"quarters", "q", *QUARTER_WORDS.split("|")}
MONTH = {"month", "months", "mon", "m", "monat", "mois", "mes", "mese", "maand"}
DAY = {"day", "tag", "jour", "dia"}
# These must hold dates, unless they count the rows.
DATE = {"date", "dates", "datum", "observationdate", "timeperiod", "sasdate", "refdate"}
DATE |= {"yearq", "yyyyq", "yyyymm", "yyyymmdd"}
# These may hold dates, count the rows, or be series.
COUNTER = {"time", "period", "t", "obs", "observation", "index", "row", "quarter", "month"}
PERIOD = {"zeit", "zeitraum", "periode", "periodo", "fecha", "tid"}
TIME = YEAR | DATE | COUNTER | PERIOD | (QUARTER | MONTH) - {"q", "m"}

VALUE = {"obsvalue", "value", "values", "datavalue", "observationvalue", "wert", "valeur", "valor"}
FREQUENCY = {"freq", "frequency", "timefrequency", "frequencyofobservation"}
IDENTIFIER = {"cdid", "seriesid", "serieskey", "mnemonic", "code", "ticker", "key"}
TRANSFORMATION = {"transform", "transformation", "tcode", "tcodes", "factors"}

_FLAGS = re.compile(
    r".*flags|(obs)?flag(codes?|andfootnotes)?|footnote(s|codes)?|confstatus"
    r"|obs(ervation)?(status|conf|prebreak|com).*"
)
_PROPERTY = re.compile(
    r"(pre)?units?(multiplier)?|einheit|dimension|decimals|dezimalstellen|source.*|quelle|currency"
    r"|frequency|category|kategorie|timeformat.*|.*update.*|.*release.*|standvom|.*notes|comment.*"
)
_PUBLICATION = re.compile(r"release|publi|update|revis|vintage|realtime|announce|download|retriev")


@lru_cache(maxsize=4096)
def role(name: Cell) -> str:
    """The name as the sets above spell it. SDMX may add a label to it, as in `FREQ: Frequency`."""
    return re.sub(r"[ _.]", "", plain(to_text(name)).partition(":")[0])


def names_flags(name: str) -> bool:
    """Whether the column comments on single observations, as "provisional" does."""
    return bool(_FLAGS.fullmatch(role(name)))


def names_publication(name: str) -> bool:
    """Whether the column says when each observation came out, and not which period it covers."""
    return bool(_PUBLICATION.search(role(name)))


def names_property(label: Cell) -> bool:
    """Whether the row gives one property of each series, such as its unit."""
    return bool(_PROPERTY.fullmatch(role(label)))
