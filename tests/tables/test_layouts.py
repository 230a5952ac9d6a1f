"""Wide tables, footnotes, several tables in a file, filters, suppressed counts and dates."""

import datetime

import numpy as np
import pytest
from scipy.stats import poisson

import likecal as lc
from tests.tables.files import cells, target, workbook

pytestmark = pytest.mark.filterwarnings("error")
AGES = "age,cases\n0-4,12\n5-9,30\n"
WIDE = "country,2018,2019,2020,people\nA,1,2,3,50\nB,12,30,7,90\n"


@pytest.mark.parametrize(
    "footer",
    [
        ",\n1 Figures are provisional.,\n2 Residents only.,\n",
        "1 Residents only,\n",
        "(a) Provisional\n",
        "¹ Provisional,\n",
        "\nFigures for the last year are provisional\n",
        "\n1 Provisional, and rounded.\n",
        "Source: made up, 2020\n",
        '\nNotes\n1,"Counts are for residents only."\n',
        "\nKey\nx,withheld\n",
        '"---"\n"Dataset: made up"\n',
        "\nMales\nage,deaths\n0-4,1\n5-9,2\n",
    ],
)
@pytest.mark.parametrize("labels", [{}, {"labels": "age"}], ids=["", "labelled"])
def test_what_follows_a_table_is_not_data(tmp_path, footer, labels):
    assert list(cells(tmp_path, AGES + footer, **labels).values()) == [12, 30]


@pytest.mark.parametrize(
    "label", ["85 and over", "10 to 14 years", "Not stated", "Bosnia and Herzegovina", "St. Kitts", "1 dose"]
)
@pytest.mark.parametrize("gap", ["", "\n"])
def test_a_last_row_without_a_value_is_no_footnote(tmp_path, label, gap):
    assert cells(tmp_path, f"{AGES}{gap}{label},\n", labels="age") == {"0-4": 12, "5-9": 30, label: None}


@pytest.mark.parametrize(
    ("content", "column", "expected"),
    [
        (",1,2,3\nNorth,5,8,9\nSouth,4,2,7\nEast,6,9,11\n", "2", [8, 2, 9]),
        (",1,2,3\nNorth,5,2,9\nSouth,1,2,3\n", "2", [2, 2]),
        ("2019,,\nYear,2019,\nage,2018,2019\n0-4,1,2\n5-9,3,4\n", "2019", [2, 4]),
        ("| age | cases |\n|---|---:|\n| 0-4 | 12 |\n| 5-9 | 30 |\n", "cases", [12, 30]),
        ("age,Males,,Females,\n,cases,people,cases,people\n0-4,1,2,3,4\n", "Females cases", [3]),
        ("age,cases²\n,number\n0-4,12¹\n5-9,30*\n", "cases", [12, 30]),
        (AGES + "age,cases\n10-14,7\n", "cases", [12, 30, 7]),
        ("cases,age\n12,0-4\nNote: made up\n30,85 and over\n", "cases", [12, 30]),
        ("site,cases\n1 Lip,3\n2 Colon,4\n3 Lung,\n", "cases", [3, 4, None]),
        ("site,cases\nLip,3\nCancer of the trachea or bronchus or lung,<5\n", "cases", [3, "0-4"]),
        ("cases,age\n,infants\n12,1-4\n", "cases", [None, 12]),
        ("cases,group\n,young\n12,old\n", "cases", [None, 12]),
        ("age,cases\nold,3\nNot known at the time of the survey,\n", "cases", [3, None]),
        ("sex,cases\nM,3\nF,\n", "cases", [3, None]),
        ("cases,age\n3,old\n4,Not known at the time of the survey.\n", "cases", [3, 4]),
        ("found,cases\n# of adenomas 0,50\n1,12\n", "cases", [50, 12]),
        ("age,cases\n0-4,31.4\n5-9,1.234\n", "cases", [31.4, 1.234]),
        ('age,cases\na,< 10\nb,≤4\nc,1–4\nd,1 to 4\ne,"<1,000"\n', "cases", ["0-9", "0-4", "1-4", "1-4", "0-999"]),
    ],
)
def test_the_column_that_was_named_is_read(tmp_path, content, column, expected):
    more = {"expected": True} if 31.4 in expected else {}
    assert list(cells(tmp_path, content, column, **more).values()) == expected


@pytest.mark.parametrize(
    ("second", "column"),
    [
        ("\nFemales\nage,cases,deaths\n0-4,15,1\n5-9,33,2\n", "cases"),
        ("\nFemales\nage,cases\n0-4,15\n5-9,33\n", "cases"),
        ("\nFemales,,\nage,deaths,cases\n0-4,1,15\n5-9,2,33\n", "cases"),
        ("\nFemales\nage,2019\n0-4,15\n5-9,33\n", "2019"),
    ],
)
@pytest.mark.parametrize("where", [{}, {"age": ["0-4", "5-9"]}])
def test_two_tables_are_refused_until_rows_are_given(tmp_path, second, column, where):
    content = "Males\n" + AGES.replace("cases", column) + second
    with pytest.raises(lc.LikecalError, match=r"more than one table.*rows = \[3, 4\]"):
        cells(tmp_path, content, column, where=where)
    for rows, expected in (
        ([3, 4], [12, 30]),
        ([1, 5], [12, 30]),
        ([8, 9], [15, 33]),
        ([7, 9], [15, 33]),
        ([6, 9], [15, 33]),
    ):
        assert list(cells(tmp_path, content, column, where=where, rows=rows).values()) == expected


def test_a_wide_table(tmp_path):
    years, one = ["2018", "2019", "2020"], {"where": {"country": "B"}}
    assert cells(tmp_path, WIDE, years, **one) == {"2018": 12, "2019": 30, "2020": 7}
    assert cells(tmp_path, WIDE, {"from": 2020, "to": "2019"}, **one) == {"2020": 7, "2019": 30}
    assert cells(tmp_path, WIDE, years[:2], **one, labels=["a", "b"]) == {"a": 12, "b": 30}
    both = target(tmp_path, WIDE, likelihood="binomial", observed=years[:2], trials="people", labels="country")
    assert both.labels == ("A 2018", "A 2019", "B 2018", "B 2019")
    assert (both.observed.tolist(), both.trials.tolist()) == ([1, 2, 12, 30], [50, 50, 90, 90])
    days = cells(tmp_path, "place,1/2/20,1/3/20,1/13/20\nA,1,2,3\n", {"from": "1/2/20", "to": "1/3/20"})
    assert days == {"2020-01-02": 1, "2020-01-03": 2}


def test_codes_are_text_but_numbers_are_numbers(tmp_path):
    codes = "code,cases\n1.1,12\n1.10,30\n01,7\n1,8\n2020.0,9\n"
    for value, expected in ("1.1", [12]), ("1.10", [30]), ("01", [7]), (1, [7, 8]), (2020, [9]), ("2020", [9]):
        assert list(cells(tmp_path, codes, where={"code": value}).values()) == expected
    with pytest.raises(lc.LikecalError, match="Put the code in quotes"):
        cells(tmp_path, codes, where={"code": 1.1})


def test_dates_come_through_as_dates(tmp_path):
    text = "day,place,cases\n01/02/2020,A,1\n01/03/2020,A,2\n"
    expected = {"2020-02-01": 1, "2020-03-01": 2}
    assert cells(tmp_path, text, labels="day", dates="dmy") == expected
    assert cells(tmp_path, text + "13/03/2020,B,3\n", labels="day", where={"place": "A"}) == expected
    assert list(cells(tmp_path, text, labels="day", dates="text")) == ["01/02/2020", "01/03/2020"]
    assert cells(tmp_path, text, labels="day", dates="dmy", where={"day": datetime.date(2020, 3, 1)}) == {
        "2020-03-01": 2
    }
    book = workbook(A=[["day", "cases"], [datetime.datetime(2020, 2, 1), 1], ["1 March 2020", 2]])
    assert cells(tmp_path, book, labels="day") == expected


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (WIDE, {"observed": ["2018", "2019"]}, "2 rows.*`where`"),
        (WIDE, {"observed": ["2018", "2018"]}, "listed twice"),
        (WIDE + "AB,13,32,10,140\n", {"observed": ["2018", "2019"], "labels": "country", "rows": [9, 1]}, "rows must"),
        (",1,3,4\nNorth,5,8,9\nSouth,4,2,7\nEast,1,1,1\n", {"observed": "2"}, "no column '2'"),
        ("age,Males,,All\n,2018,2019,\n0-4,1,2,3\n", {"observed": "Males"}, "as in 'Males 2018'"),
        ("day,cases\n01/02/2020,1\n", {"labels": "day"}, 'row 2.*2020-01-02 or 2020-02-01. Add dates = "dmy"'),
        (AGES + "\n1 Figures for Aland, 2020\n", {}, "row 5.*may be data, or a note"),
        (AGES + "# tested,50\n", {}, "row 4.*may be data or a note"),
        ("cases\n12\n****\n30\n", {}, "row 3.*suppressed"),
        (AGES + "10-14,01-Apr\n", {}, "row 4.*a range such as 1-4"),
        (AGES + "10-14,12k\n", {}, "row 4.*not a number"),
        (AGES + "10-14,-99\n", {}, 'row 4.*marks = { "-99" = nan }'),
        (AGES, {"marks": {"x": "small"}}, "'x' must stand for"),
        ("<html><table><tr><td>cases", {}, "web page"),
    ],
)
def test_what_cannot_be_known_is_refused(tmp_path, content, keys, message):
    with pytest.raises(lc.LikecalError, match=message):
        cells(tmp_path, content, **keys)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (AGES + "Unknown,4\n", {"exclude": {"age": "Unkown"}}, "'Unkown' to exclude. Did you mean 'Unknown'"),
        (WIDE, {"observed": "2018", "where": {"country": ["A", "B"], "people": 50}}, "'B' that meets the rest"),
        ("code,cases\n1.10,3\n", {"where": {"code": "1.1"}}, "'1.10' was taken"),
        (AGES + "# Adults,50\n", {}, "row 4.*left out as a note"),
        (AGES + "Oct-14,7\n", {"labels": "age"}, "row 4.*age band"),
        (AGES + "10-14,9999\n", {}, "row 4.*may stand for no value"),
        (AGES + "Aland,50\n10-14,8\n", {}, "row 4.*sum of the other rows"),
    ],
)
def test_what_may_be_a_slip_is_read_with_a_warning(tmp_path, content, keys, message):
    with pytest.warns(UserWarning, match=message):
        cells(tmp_path, content, **keys)


def test_a_suppressed_count_in_a_table_has_its_likelihood(tmp_path):
    made = target(
        tmp_path, AGES + "10-14,*\n", likelihood="poisson", observed="cases", expected=True, marks={"*": "<3"}
    )
    rates = np.array([10.0, 25, 2])
    found = lc.Problem(None, {"a": (0, 1)}, {"y": made}).log_likelihood({"y": rates})
    assert found == pytest.approx(poisson.logpmf([12, 30], rates[:2]).sum() + poisson.logcdf(2, 2))
