"""Files in the layouts of their publishers. The numbers are made up."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mtsmc.data import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
QUARTERS = ("1999Q3", "1999Q4", "2000Q1")
MONTHS = ("1999M11", "1999M12", "2000M01")
A, B, GAPPED = [1.5, 2.5, 3.5], [4.25, 5.0, 6.5], [4.25, NAN, 6.5]

FRED_QD = """sasdate,GDPC1,PCECC96
factors,0,1
transform,5,5
9/1/99,1.5,4.25
12/1/99,2.5,
3/1/00,3.5,6.5
,,
"""
FEDERAL_RESERVE = """"Series Description","Federal funds, effective","Prime rate"
"Unit:","Percent:_Per_Year","Percent:_Per_Year"
"Multiplier:","1","1"
"Currency:","NA","NA"
"Unique Identifier: ","H15/H15/FF_N.M","H15/H15/PR_N.M"
"Time Period","FF_N.M","PR_N.M"
1999-11,1.5,4.25
1999-12,2.5,ND
2000-01,3.5,6.5
"""
ONS = """"Title","Output: CVM SA £m","Prices, all items"
"CDID","ABMI","D7BT"
"PreUnit","£",""
"Unit","m","Index, base year = 100"
"Release Date","22-12-2023","17-01-2024"
"Next release","15 February 2024","14 February 2024"
"Important Notes","",""
"1998","7.5","8"
"1999","8.5","9"
"1999 Q3","1.5","4.25"
"1999 Q4","2.5","5"
"2000 Q1","3.5","6.5"
"1999 NOV","","1.5"
"1999 DEC","","2.5"
"2000 JAN","","3.5"
"""
BUNDESBANK = """"",BBK01.Q.DE.A,BBK01.Q.DE.A_FLAGS,BBK01.Q.DE.B,BBK01.Q.DE.B_FLAGS
"","Output, chained",,Prices,
Decimals,2,,1,
Time format code,P3M,,P3M,
unit,2015=100,,PROZENT,
unit multiplier,One,,One,
last update,2024-02-23 08:00:12,,2024-02-20 09:00:00,
1999-Q3,1.5,,4.25,
1999-Q4,2.5,,.,No value available
2000-Q1,3.5,Provisional value,6.5,
"",Methodology: from 1999 on the series covers 16 states.,,,
"""
EUROSTAT_TSV = (
    "freq,unit,na_item,geo\\TIME_PERIOD\t1999-Q3 \t1999-Q4 \t2000-Q1 \n"
    "Q,CLV10_MEUR,B1GQ,DE\t1.5 \t2.5 b\t3.5 ep\n"
    "Q,CLV10_MEUR,B1GQ,FR\t4.25 \t: c\t6.5 p\n"
    "Q,CLV10_MEUR,P3,FR\t: \t: \t9 \n"
)
EUROSTAT_OLD = "unit,geo\\time\t2000Q1 \t1999Q4 \t1999Q3\nI15,DE\t3.5 p\t2.5 \t1.5\n"
EUROSTAT_SDMX = """DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG
ESTAT:GDP(1.0),22/12/23 23:00:00,Q,CLV10_MEUR,DE,1999-Q3,1.5,
ESTAT:GDP(1.0),22/12/23 23:00:00,Q,CLV10_MEUR,DE,1999-Q4,2.5,
ESTAT:GDP(1.0),22/12/23 23:00:00,Q,CLV10_MEUR,DE,2000-Q1,3.5,p
ESTAT:GDP(1.0),22/12/23 23:00:00,Q,CLV10_MEUR,FR,1999-Q3,4.25,
ESTAT:GDP(1.0),22/12/23 23:00:00,Q,CLV10_MEUR,FR,2000-Q1,6.5,p
ESTAT:GDP(1.0),22/12/23 23:00:00,Q,CLV10_MEUR,IT,1998-Q1,9,
"""
ECB = """KEY,FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,TITLE,UNIT_MULT
EXR.M.USD.EUR,M,USD,1999-11,1.5,A,4,"Dollar; 2.15 pm, 2015 = 100",0
EXR.M.USD.EUR,M,USD,1999-12,2.5,A,4,"Dollar; 2.15 pm, 2015 = 100",0
EXR.M.USD.EUR,M,USD,2000-01,3.5,P,4,"Dollar; 2.15 pm, 2015 = 100",0
"""
ECB_PORTAL = """"DATE","TIME PERIOD","Output (MNA.Q.Y.I9.B1GQ)"
"2000-03-31","2000Q1","3.5"
"1999-12-31","1999Q4","2.5"
"1999-09-30","1999Q3","1.5"
"""
OECD = """STRUCTURE,REF_AREA,Reference area,TIME_PERIOD,Time period,OBS_VALUE,Observation value,BASE
DATAFLOW,USA,United States,2000-Q1,,3.5,,2015
DATAFLOW,JPN,Japan,1999-Q4,,5,,2015
DATAFLOW,USA,United States,1999-Q3,,1.5,,2015
DATAFLOW,JPN,Japan,2000-Q1,,6.5,,2015
DATAFLOW,USA,United States,1999-Q4,,2.5,,2015
DATAFLOW,JPN,Japan,1999-Q3,,4.25,,2015
"""
BIS = """FREQ:Frequency,REF_AREA:Reference area,TIME_PERIOD:Time period,OBS_VALUE:Observation Value
A: Annual,US: United States,1999,9
M: Monthly,US: United States,1999-M11,1.5
M: Monthly,US: United States,1999-M12,2.5
M: Monthly,US: United States,2000-M01,3.5
M: Monthly,CH: Switzerland,1999-M11,4.25
M: Monthly,CH: Switzerland,1999-M12,NaN
M: Monthly,CH: Switzerland,2000-M01,6.5
"""
BLS_FLAT = (
    "series_id   \tyear\tperiod\t   value\tfootnote_codes\n"
    "CUUR0000SA0 \t1999\tM11\t     1.5\t\n"
    "CUUR0000SA0 \t1999\tM12\t     2.5\n"
    "CUUR0000SA0 \t1999\tM13\t     9.0\t\n"
    "CUUR0000SA0 \t2000\tM01\t     3.5\tP\n"
    "LNS14000000 \t1999\tM11\t    4.25\t\n"
    "LNS14000000 \t1999\tM12\t       -\t9\n"
    "LNS14000000 \t2000\tM01\t     6.5\t\n"
)
BLS_FINDER = """Series ID,Year,Period,Label,Value,1-Month % Change
LNS14000000,2000,M01,2000 Jan,3.5(P),0.2
LNS14000000,1999,M12,1999 Dec,2.5,0.1
LNS14000000,1999,M11,1999 Nov,1.5,0.4
"""
BLS_YEARS = """Major Sector Productivity and Costs
Series Id:,PRS85006092
Base Year:,2017
Years:,1999 to 2000

Year,Qtr1,Qtr2,Qtr3,Qtr4,Annual
1999,,,1.5,2.5(R),9
2000,3.5(P), , , ,
P : preliminary
"""
FRED_TEXT = """Title:        Real output
Series ID:    GDPC1
Date Range:   1999-07-01 to 2000-01-01
Notes:        Chained to 2012 prices

DATE          VALUE
1999-07-01    1.5
1999-10-01    2.5
2000-01-01    3.5
"""
BEA = """"Table 1. Output"
Line,,1999,1999,2000
Line,,Q3,Q4,Q1
1,"   Output",1.5,2.5,3.5
2,"Consumption",4.25,5,6.5
"""
DESTATIS = """Tabelle: 81000-0002
;;BIP;Konsum
;;Mrd. EUR;Mrd. EUR
1999;3. Quartal;1,5;4,25
;4. Quartal;2,5;5
2000;1. Quartal;3,5;6,5
__________
Stand: 01.03.2024 / 10:00:00
"""
BUNDESBANK_SDMX = "BBK_STD_FREQ;TIME_PERIOD;OBS_VALUE;BBK_ID\n" + "".join(
    f"Q;{date};{a};BBNZ1.Q.DE\n" for date, a in zip(QUARTERS, A, strict=True)
)
TICKERS = "symbol,date,price\n" + "".join(
    f"A,{date},{a}\nB,{date},{b}\n" for date, a, b in zip(MONTHS, A, B, strict=True)
)
BLS_MONTHS = """Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,HALF1,HALF2
1999,,,,,,,,,,,1.5,2.5,,9
2000,3.5,,,,,,,,,,,,,
"""
BLS_SERIES = """Series ID,"Nov
1999","Dec
1999","Annual
1999","Jan
2000"
CES01,1.5,2.5,9,3.5(P)
CES02,4.25,5,9,6.5(P)
"""
WORLD_BANK = """"Data Source","World Development Indicators",

"Last Updated Date","2024-01-31",

"Country Name","Country Code","Indicator Code","1998","1999","2000",
"Chile","CHL","NY.GDP.MKTP.KD","1.5","2.5","3.5",
"Korea, Rep.","KOR","NY.GDP.MKTP.KD","4.25","","6.5",
"""
PANEL = "country,date,gdp,cpi\n" + "".join(
    f"{country},{date},{a + shift},{b + shift}\n"
    for country, shift in (("US", 0), ("UK", 10))
    for date, a, b in zip(QUARTERS, A, B, strict=True)
)
ZOO = '"Index" "a" "b"\nNov 1999 1.5 4.25\nDec 1999 2.5 NA\nJan 2000 3.5 6.5\n'
QUARTERLY, MONTHLY = {"frequency": "quarterly"}, {"frequency": "monthly"}

DOWNLOADS = {
    "FRED as text": (FRED_TEXT, {"GDPC1": A}, QUARTERS, {}),
    "BEA": (BEA, {"Output": A, "Consumption": B}, QUARTERS, {}),
    "BEA, each year once": (BEA.replace("1999,1999", "1999,"), {"Output": A}, QUARTERS, {}),
    "Destatis": (DESTATIS, {"BIP": A, "Konsum": B}, QUARTERS, {}),
    "Bundesbank in long form": (BUNDESBANK_SDMX, {"BBNZ1.Q.DE": A}, QUARTERS, {}),
    "tickers": (TICKERS, {"A": A, "B": B}, MONTHS, {}),
    "FRED-QD": (FRED_QD, {"GDPC1": A, "PCECC96": GAPPED}, QUARTERS, {}),
    "FRED-QD, header given": (FRED_QD, {"GDPC1": A}, QUARTERS, {"header_row": 1}),
    "FRED-QD, dates ignored": (FRED_QD, {"GDPC1": A}, None, {"dates": False}),
    "Federal Reserve": (FEDERAL_RESERVE, {"FF_N.M": A, "PR_N.M": GAPPED}, MONTHS, {}),
    "ONS": (ONS, {"ABMI": A, "D7BT": B}, QUARTERS, QUARTERLY),
    "ONS, by title": (ONS, {"Prices, all items": A}, MONTHS, MONTHLY),
    "ONS, years": (ONS, {"ABMI": [7.5, 8.5]}, ("1998", "1999"), {"frequency": "annual"}),
    "Bundesbank": (BUNDESBANK, {"BBK01.Q.DE.A": A, "BBK01.Q.DE.B": GAPPED}, QUARTERS, {}),
    "Eurostat TSV": (EUROSTAT_TSV, {"DE": A, "FR.B1GQ": GAPPED}, QUARTERS, {}),
    "Eurostat TSV, by key": (EUROSTAT_TSV, {"Q,CLV10_MEUR,B1GQ,DE": A}, QUARTERS, {}),
    "Eurostat, newest first": (EUROSTAT_OLD, {"DE": A}, QUARTERS, {}),
    "Eurostat SDMX": (EUROSTAT_SDMX, {"DE": A, "FR": GAPPED}, QUARTERS, {}),
    "Eurostat SDMX, a gap in all": (EUROSTAT_SDMX, {"FR": GAPPED}, QUARTERS, {}),
    "ECB, by key": (ECB, {"EXR.M.USD.EUR": A}, MONTHS, {}),
    "ECB, by column": (ECB, {"OBS_VALUE": A}, MONTHS, {}),
    "ECB portal": (ECB_PORTAL, {"MNA.Q.Y.I9.B1GQ": A}, QUARTERS, {}),
    "OECD": (OECD, {"USA": A, "Japan": B}, QUARTERS, {}),
    "BIS": (BIS, {"US": A, "Switzerland": GAPPED}, MONTHS, {}),
    "BLS flat file": (BLS_FLAT, {"CUUR0000SA0": A, "LNS14000000": GAPPED}, MONTHS, {}),
    "BLS data finder": (BLS_FINDER, {"LNS14000000": A}, MONTHS, {}),
    "BLS years by quarters": (BLS_YEARS, {"PRS85006092": A}, QUARTERS, {}),
    "BLS years by months": (BLS_MONTHS, {"cpi": A}, MONTHS, {}),
    "BLS series by months": (BLS_SERIES, {"CES01": A, "CES02": B}, MONTHS, MONTHLY),
    "World Bank": (WORLD_BANK, {"CHL": A, "KOR": GAPPED}, ("1998", "1999", "2000"), {}),
    "panel": (PANEL, {"US.gdp": A, "US.cpi": B}, QUARTERS, {}),
    "zoo": (ZOO, {"a": A, "b": GAPPED}, MONTHS, {}),
    "zoo, unnamed": ("1999 Q3 1.5\n1999 Q4 2.5\n2000 Q1 3.5\n", {"a": A}, QUARTERS, {}),
    "zoo, printed": ("   a\n1999 Q3 1.5\n1999 Q4 2.5\n2000 Q1 3.5\n", {"a": A}, QUARTERS, {}),
    "year and quarter": ("year q a\n1999 Q3 1.5\n1999 Q4 2.5\n2000 Q1 3.5", {"a": A}, QUARTERS, {}),
    "dseries": (",a\n1999M11,   1.5\n1999M12,   2.5\n2000M1,   3.5\n", {"a": A}, MONTHS, {}),
    "dseries, undated": (",a\n1Y,   1.5\n2Y,   2.5\n3Y,   3.5\n", {"a": A}, None, {}),
}


@pytest.mark.parametrize(("text", "series", "dates", "options"), DOWNLOADS.values(), ids=DOWNLOADS)
def test_downloads(load, text, series, dates, options):
    data = load(text, *series, **options)
    assert data.dates == dates
    assert_array_equal(data.values.T, list(series.values()))


@pytest.mark.parametrize(
    ("text", "options", "names"),
    [
        (FEDERAL_RESERVE, {}, ("FF_N.M", "PR_N.M")),
        (ONS, QUARTERLY, ("ABMI", "D7BT")),
        (BUNDESBANK, {}, ("BBK01.Q.DE.A", "BBK01.Q.DE.B")),
        (EUROSTAT_TSV, {}, ("B1GQ.DE", "B1GQ.FR", "P3.FR")),
        (EUROSTAT_SDMX, {}, ("DE", "FR", "IT")),
        (ECB, {}, ("OBS_VALUE",)),
        (OECD, {}, ("USA", "JPN")),
        (BLS_FLAT, {}, ("CUUR0000SA0", "LNS14000000")),
        (BLS_YEARS, {}, ("PRS85006092",)),
        (PANEL, {}, ("US.gdp", "US.cpi", "UK.gdp", "UK.cpi")),
    ],
)
def test_names_when_none_are_asked_for(load, text, options, names):
    assert load(text, **options).names == names


@pytest.mark.parametrize(("text", "name"), [(ONS, "ABMI"), (BLS_FLAT, "CUUR0000SA0")])
def test_annual_summaries_are_left_out_with_a_warning(load, text, name):
    with pytest.warns(DataWarning, match="the annual ones are left out"):
        assert load(text, name).values[:, 0].tolist() == A


def test_series_that_never_overlap_are_not_spliced(load):
    data = load("geo,TIME_PERIOD,OBS_VALUE\nWEST,1989,1.5\nWEST,1990,2.5\nDE,1991,3.5\n")
    assert_array_equal(data.values, [[1.5, NAN], [2.5, NAN], [NAN, 3.5]])


def test_columns_named_like_quarters_can_still_be_series(load):
    data = load("year,q1,q2,q3,q4\n1999,1,2,3,4\n2000,5,6,7,8\n", "q2")
    assert (data.dates, data.values.tolist()) == (("1999", "2000"), [[2], [6]])


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (ONS, "D7BT", "frequency='annual' or frequency='quarterly' or frequency='monthly'"),
        (EUROSTAT_TSV, "FR", "more than one series: 'B1GQ.FR', 'P3.FR'"),
        (EUROSTAT_SDMX, "OBS_VALUE", "more than one series: 'DE', 'FR', 'IT'"),
        (EUROSTAT_SDMX, "q", "no column 'q'"),
        (EUROSTAT_SDMX.replace("DE,1999-Q4", "DE,1999-Q3"), "DE", "row 3.*repeats.*from row 2"),
        (EUROSTAT_SDMX.replace("6.5", "six"), "FR", "row 6, column 'FR': 'six'"),
        (EUROSTAT_TSV.replace("\t2.5 b", ""), "DE", "row 2 has 3 cells"),
        ("date,n,value\n1999,1,5\n2000,1,6\n2000,2,7\n2001,2,8\n", "value", "row 4.*repeats"),
        (BLS_YEARS, "cpi", "The columns are 'PRS85006092'"),
    ],
)
def test_ambiguous_or_faulty_downloads(load, text, name, message):
    with pytest.raises(DataError, match=message):
        load(text, name)
