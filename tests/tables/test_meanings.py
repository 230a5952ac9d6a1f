"""A column is read from all its cells, its heading and its format, and not from a likeness elsewhere."""

import datetime
import io

import pandas as pd
import pytest
import xlsxwriter
import xlwt

import likecal as lc
from likecal.tables.program_table import program_outputs
from tests.problem.test_labels import read
from tests.tables.files import cells, open_document, target

pytestmark = pytest.mark.filterwarnings("error")
FIRSTS = [datetime.date(2024, month, 1) for month in (1, 2)]
DAILY = pd.Series(1.0, pd.date_range("2023-12-01", "2024-06-30"))
SUMMED = {"likelihood": "poisson", "observed": "cases", "labels": "t", "expected": True, "align": "sum"}


def xlsx(months):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        page = book.add_worksheet()
        shown = book.add_format({"num_format": '[$-de-DE]mmm" de "yyyy' if months else "dd/mm/yyyy"})
        page.write_row(0, 0, ["t", "cases"])
        page.write_column(1, 0, FIRSTS, shown)
        page.write_column(1, 1, [12, 30])
    return file.getvalue()


def xls(months):
    book, file = xlwt.Workbook(), io.BytesIO()
    page = book.add_sheet("Data")
    for row, (day, cases) in enumerate(zip(["t", *FIRSTS], ["cases", 12, 30], strict=True)):
        page.write(row, 0, day, xlwt.easyxf(num_format_str="MMM-YY" if months else "D-MMM-YY"))
        page.write(row, 1, cases)
    book.save(file)
    return file.getvalue()


def ods(months):
    cell = "<table:table-cell office:value-type={}><text:p>{}</text:p></table:table-cell>".format
    rows = [cell('"string"', "t") + cell('"string"', "cases")]
    for day in FIRSTS:
        shown = day.strftime("%b-%y" if months else "%d/%m/%y")
        rows.append(cell(f'"date" office:date-value="{day}"', shown) + cell('"float" office:value="12"', 12))
    return open_document("".join(f"<table:table-row>{row}</table:table-row>" for row in rows))


@pytest.mark.parametrize("make", [xlsx, xls, ods])
def test_a_date_that_a_workbook_shows_as_a_month_is_that_month(tmp_path, make):
    assert read(target(tmp_path, make(months=True), **SUMMED), DAILY)[0] == [[31, 29]]
    with pytest.raises(lc.LikecalError, match='labels_are = "first days"'):
        read(target(tmp_path, make(months=False), **SUMMED), DAILY)
    assert read(target(tmp_path, make(months=False), **SUMMED, labels_are="first days"), DAILY)[0] == [[31, 29]]
    assert list(cells(tmp_path, make(months=True), labels="t", where={"t": "2024-02-01"})) == ["2024-02-01"]


def test_the_heading_says_what_the_labels_are_unless_the_study_does(tmp_path):
    weeks, rising = "year_week,cases\n2024-01,3\n2024-02,4\n", DAILY.index.to_series().dt.day
    keys = SUMMED | {"labels": "year_week"}
    assert read(target(tmp_path, weeks, **keys), rising)[0] == [[sum(range(1, 8)), sum(range(8, 15))]]
    mmwr = target(tmp_path, weeks, **keys, labels_are="mmwr weeks")
    assert read(mmwr, rising)[0] == [[31 + sum(range(1, 7)), sum(range(7, 14))]]
    for said, message in ("first days", "needs labels such as 2020-01-08"), ("MMWR", "cannot be 'MMWR'.*MMWR weeks"):
        with pytest.raises(lc.LikecalError, match=message):
            target(tmp_path, weeks, **keys, labels_are=said)


@pytest.mark.parametrize(
    "content",
    [
        "t;cases;years\n01.2020;12;12.345\n02.2020;31;12.410\n",
        "cases;t;years\n12;2020.11;12.345\n31;2020.12;12.410\n",
        "t;cases;years\n1.1;12;12.345\n1.2;31;12.410\n",
        "t\tcases\tyears\tFootnotes\nA\t12\t12,345\t1,2\nB\t31\t12,410\t3\n",
        "t\tcases\tyears\tx\nA\t12\t12,345\t1,2\nB\t31\t12,410\t\n",
        "t\tcases\tyears\nA\t12\t12,345\nB\t31\t12,410\n\nNotes\n1,2\tCounts are for residents only.\n",
    ],
)
def test_months_codes_and_footnotes_do_not_settle_a_decimal_mark(tmp_path, content):
    keys = {"likelihood": "poisson", "observed": "cases", "exposure": "years", "labels": "t"}
    with pytest.raises(lc.LikecalError, match=r"could be 12\.345 or 12345\. Add decimal"):
        target(tmp_path, content, **keys)
    assert target(tmp_path, content, **keys, decimal="," if ";" in content else ".").exposure[0] == 12345


def test_other_measurements_do_settle_it(tmp_path):
    content = "t;cases;years;rate\n01.2020;12;12.345;0,97\n02.2020;31;12.410;2,5\n"
    assert target(tmp_path, content, likelihood="poisson", observed="cases", exposure="years").exposure[0] == 12345


@pytest.mark.parametrize("mark", ["^", "withheld"])
def test_a_last_row_with_a_mark_is_no_footnote(tmp_path, mark):
    content = f"site,cases\nColon,40\nOther and unspec. sites.,{mark}\n\nKey\n{mark},too few to show\n"
    assert list(cells(tmp_path, content, marks={mark: "<16"}).values()) == [40, "0-15"]
    with pytest.raises(lc.LikecalError, match=r"row 3.*`marks`"):
        cells(tmp_path, content.replace(mark, "^"))


@pytest.mark.parametrize(
    "content",
    [
        '"t" "cases"\n"1" 2010 120\n"2" 2011 300\n',
        '"t"\t"cases"\n"7"\t2010\t120\n"b"\t2011\t300\n',
        '"t","cases"\n"1",2010,120\n"2",2011,300\n',
        "t\tcases\n1\t2010\t120\n2\t2011\t300\n",
    ],
)
def test_row_names_as_r_writes_them(tmp_path, content):
    assert cells(tmp_path, content, labels="t") == {"2010": 120, "2011": 300}


@pytest.mark.parametrize("content", ["t,cases\n1,1,200\n2,3,400\n", "t cases\n1 1 200\n2 3 400\n"])
def test_split_numbers_are_not_taken_for_row_names(tmp_path, content):
    with pytest.raises(lc.LikecalError, match="has 3 cell"):
        cells(tmp_path, content, labels="t")


def growth(labels):
    return "t,cases\n" + "".join(
        f"{label},{count}\n" for label, count in zip(labels.split(","), (4, 11, 25, 40), strict=True)
    )


@pytest.mark.parametrize(
    "labels",
    [
        "2024-01-07,2024-01-14,2024-01-21,2024-01-28",
        "2024-W01,2024-W02,2024-W03,2024-W04",
        "1,2,3,4",
        "Week 1,Week 2,Week 3,Week 4",
        "Jan,Feb,Mar,Apr",
        "0-4,5-14,15-64,65+",
    ],
)
def test_the_next_time_or_band_is_no_total(tmp_path, labels):
    assert list(cells(tmp_path, growth(labels)).values()) == [4, 11, 25, 40]


@pytest.mark.parametrize(
    "labels", ["0-4,5-14,15+,0+", "2024-01,2024-02,2024-03,2024Q1", "1,2,3,99", "2010,2011,2012,2010-2012"]
)
def test_one_that_spans_the_rest_is(tmp_path, labels):
    with pytest.raises(lc.LikecalError, match="sum of the other rows"):
        cells(tmp_path, growth(labels), labels="t")


def test_a_first_row_that_is_numbered_may_be_a_total(tmp_path):
    with pytest.warns(UserWarning, match="sum of the other rows"):
        cells(tmp_path, "t,cases\n1,40\n2,25\n3,11\n4,4\n")
    with pytest.raises(lc.LikecalError, match="sum of the other rows"):
        cells(tmp_path, "t,cases\n00,40\n01,25\n02,11\n03,4\n")


def test_a_programs_bands_with_underscores_are_no_numbers():
    bands = lc.Poisson([1, 2], labels=["0-9", "10-14"], expected=True)
    outputs = program_outputs("age,y\n10_14,4\n00_04,1\n05_09,2\n", {"y": bands})
    assert read(bands, outputs["y"])[0] == [[3, 4]] and "age" not in outputs
