"""Synthetic look-alikes of statistical offices' exports."""

import gzip

import numpy as np
import pytest

import likecal as lc
from tests.tables.files import cells, target, workbook

pytestmark = pytest.mark.filterwarnings("error")

ONS = workbook(
    Cover=[["Deaths, synthetic"], ["Year"], ["Released in a year"]],
    Notes=[["Note number", "Note text"], [1, "Counts under 3 are suppressed."]],
    Table_1=[
        ["Table 1: Deaths by age [note 1]"],
        ["This worksheet contains one table."],
        [],
        ["Age group\n[note 2]", "Year", "Number of deaths [note 1]"],
        ["All ages [note 3]", 2020, 1250],
        ["<1", 2020, "[c]"],
        ["01-04 [note 4]", 2020, "12 [p]"],
        ["90+", 2020, 1236],
        [],
        ["Footnotes:"],
        [1, "Figures are for deaths registered in each year."],
        ["Source: made up"],
    ],
)
ONS_KEYS = {"observed": "Number of deaths", "labels": "Age group"}

EUROSTAT = (
    "freq,unit,sex,geo\\TIME_PERIOD\t2018 \t2019 \t2020 \t2021 \n"
    "A,NR,F,AA\t120 \t131 bep\t: c\t: \n"
    "A,NR,M,AA\t140 \t150 \t160 p\t170 \n"
)
EUROSTAT_LONG = "DATAFLOW,sex,TIME_PERIOD,OBS_VALUE,OBS_FLAG\nX,F,2018,120,\nX,F,2019,131,p\nX,F,2020,,c\nX,F,2021,,\n"
EUROSTAT_SHEET = workbook(
    Sheet=[
        ["Dataset:", "Deaths, synthetic"],
        ["Last updated:", "01/02/2022 23:00"],
        [],
        ["TIME", "2018", None, "2019", None, "2020", None, "2021", None],
        ["GEO (Labels)"],
        ["Aland", 120, None, 131, "p", ":", "c", ":"],
        [],
        ["Special value"],
        [":", "not available"],
        ["Available flags:"],
        ["p", "provisional"],
    ]
)
YEARS = {"from": 2018, "to": 2021}

WONDER = """"Notes"\t"Age"\t"Age Code"\tDeaths\tPopulation\tCrude Rate
\t"< 1 year"\t"1"\tSuppressed\t40000\tSuppressed
\t"1-4 years"\t"1-4"\t12\t160000\t7.5 (Unreliable)
\t"5-14 years"\t"5-14"\t30\t400000\t7.5
"Total"\t\t\t47\t600000\t7.8
"---"
"Dataset: made up, 1999-2020"
"Query Parameters:"
"Group By: Age"
"---"
Caveats:
"1. Data are Suppressed when they meet the criteria."
"""

WHO = """IndicatorCode,Location,Period,Dim1,Value
X,Aland,2019,Both sexes,2 400 [2 000 – 2 900]
X,Aland,2019,Female,1 200 [1 000-1 400]
X,Aland,2018,Female,<100
X,Aland,2017,Female,No data
"""

CANADA = """\ufeff"Deaths, by age group and sex 1 2"
"Frequency: Annual"
"Table: 00-00-0000-01"
""

"Geography","Aland",,,
"Sex","Males",,"Females",
"Age at death","2019","2020","2019","2020"
,"Number",,,
"Under 1 year","1,204","1,180E","980","x"
"1 to 4 years","210","..","170","165r"

Symbol legend:
x,"suppressed to meet the confidentiality requirements"
E,"use with caution"

Footnotes:
1,"Sources: made up, 2020."
2,"Counts were rounded."

"How to cite: nobody. Table 00-00-0000-01"
"""
CANADA_LONG = "REF_DATE,GEO,SCALAR_FACTOR,VALUE,STATUS\n2019,A,units,12,E\n2020,A,units,,x\n2021,A,units,,..\n"

DESTATIS = """GENESIS-Tabelle: 00000-0000
Gestorbene: Bundesländer, Jahre, Geschlecht;;;;
Erfunden;;;;
;;männlich;weiblich;Insgesamt
2019;unter 1 Jahr;1.204;980;2.184
;1 bis unter 15 Jahre;-;.;3
2020;unter 1 Jahr;1.180;-;1.180
;1 bis unter 15 Jahre;17;.;19
__________
"Ab 2020: vorläufige Werte,
ohne Nachmeldungen."
© Niemand, 2022
Stand: 01.02.2022 / 10:00:00
""".encode("cp1252")


def test_ons(tmp_path):
    found = cells(tmp_path, ONS, **ONS_KEYS, exclude={"Age group": "All ages"}, marks={"[c]": "<3"})
    assert found == {"<1": "0-2", "01-04": 12, "90+": 1236}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (EUROSTAT, {"observed": YEARS, "where": {"sex": "F", "geo": "AA"}}),
        (gzip.compress(EUROSTAT.encode()), {"observed": YEARS, "where": {"sex": "F"}}),
        (EUROSTAT, {"observed": YEARS, "where": {"freq,unit,sex,geo\\TIME_PERIOD": "A,NR,F,AA"}}),
        (EUROSTAT_LONG, {"observed": "OBS_VALUE", "labels": "TIME_PERIOD"}),
        (EUROSTAT_SHEET, {"observed": YEARS, "where": {"TIME": "Aland"}}),
    ],
    ids=["tsv", "gzip", "packed name", "long", "workbook"],
)
def test_eurostat(tmp_path, content, keys):
    found = cells(tmp_path, content, **keys, marks={"c": "1-4", ":": np.nan})
    assert found == {"2018": 120, "2019": 131, "2020": "1-4", "2021": None}
    with pytest.raises(lc.LikecalError, match=r"suppressed.*`marks`"):
        cells(tmp_path, content, **keys, marks={":": np.nan})


def test_cdc_wonder(tmp_path):
    keys = {"labels": "Age Code", "exclude": {"Notes": "Total"}}
    assert cells(tmp_path, WONDER, "Deaths", **keys, marks={"Suppressed": "1-9"}) == {"1": "1-9", "1-4": 12, "5-14": 30}
    keys["marks"] = {"Suppressed": "NA"}
    rates = target(tmp_path, WONDER, likelihood="normal", observed="Crude Rate", sd=1, **keys)
    np.testing.assert_equal(rates.observed, [np.nan, 7.5, 7.5])
    with pytest.warns(UserWarning, match="rows were left out"):
        cells(tmp_path, WONDER + '"2. Rows with suppressed Deaths are hidden."\n', "Deaths", **keys)


def test_who(tmp_path):
    found = cells(tmp_path, WHO, "Value", labels="Period", where={"Dim1": "Female"})
    assert found == {"2019": 1200, "2018": "0-99", "2017": None}
    bounds = target(tmp_path, WHO, likelihood="interval", interval="Value", where={"Dim1": "Both sexes"})
    assert (bounds.low[0], bounds.high[0]) == (2000, 2900)


def test_statistics_canada(tmp_path):
    keys = {"labels": "Age at death", "marks": {"x": "<5", "..": np.nan}}
    assert cells(tmp_path, CANADA, "Males 2020", **keys) == {"Under 1 year": 1180, "1 to 4 years": None}
    assert list(cells(tmp_path, CANADA, ["Females 2019", "Females 2020"], **keys).values()) == [980, "0-4", 170, 165]
    found = cells(tmp_path, CANADA_LONG, "VALUE", labels="REF_DATE", marks={"x": "<5"})
    assert found == {"2019": 12, "2020": "0-4", "2021": None}
    with pytest.warns(UserWarning, match="thousands"):
        cells(tmp_path, CANADA_LONG.replace("units", "thousands"), "VALUE", marks={"x": "<5"})


def test_destatis(tmp_path):
    keys = {"labels": "column B", "fill": "column A", "marks": {"-": 0, ".": "1-2"}}
    found = cells(tmp_path, DESTATIS, ["männlich", "weiblich"], **keys, where={"column A": 2019})
    assert list(found.values()) == [1204, 980, 0, "1-2"]
    assert next(iter(found)) == "unter 1 Jahr männlich"


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (ONS, ONS_KEYS, "row 5.*looks like a total"),
        (ONS, ONS_KEYS | {"rows": [6, 8]}, r'row 6.*"\[c\]" = "<10" for a suppressed count'),
        (WONDER, {"observed": "Deaths"}, 'add exclude = { "Notes" = "Total" }'),
        (WHO, {"observed": "Value"}, "'Both sexes' looks like a total"),
        (CANADA, {"observed": "2020"}, "as in 'Females 2020'"),
        (CANADA, {"observed": "Males"}, "has 5 cell|spans|is not a number"),
        (CANADA_LONG, {"observed": "VALUE"}, "row 3.*stands for 'x', which looks like a suppressed"),
        (DESTATIS, {"observed": "weiblich", "labels": "Alter"}, '"column A"'),
        (DESTATIS, {"observed": "weiblich", "where": {"column A": 2019}}, r'fill = \["column A"\]'),
        (DESTATIS, {"observed": {"from": "männlich", "to": "Insgesamt"}}, "'Insgesamt' looks like a total"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_missing_key_is_asked_for(tmp_path, content, keys, message):
    with pytest.raises(lc.LikecalError, match=message) as caught:
        cells(tmp_path, content, **keys)
    assert "leave the cell blank" not in str(caught.value)
