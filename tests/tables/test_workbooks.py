"""Workbooks in each format, with what a spreadsheet shows that its values alone do not."""

import datetime
import io
import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt

import likecal as lc
from tests.tables.files import cells, open_document, workbook

pytestmark = pytest.mark.filterwarnings("error")
DAY = datetime.date(2020, 1, 8)


def xlsx(last):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        page = book.add_worksheet()
        page.write_row(1, 1, ["day", "cases"])
        page.write_row(2, 1, ["before", 12])
        page.write(3, 1, DAY, book.add_format({"num_format": "dd/mm/yyyy"}))
        page.set_row(3, options={"hidden": last == "hidden"})
        if last == "footnote":
            page.write_rich_string(3, 2, "30", book.add_format({"font_script": 1}), "1")
        elif last in ("hidden", "plain"):
            page.write(3, 2, 30)
        else:
            page.write_formula(3, 2, "=C3+18", None, {"uncalculated": 0, "error": "#DIV/0!", "calculated": 30}[last])
    return file.getvalue()


def xls(last):
    book, file = xlwt.Workbook(), io.BytesIO()
    page = book.add_sheet("Data")
    for row, column, value in (1, 1, "day"), (1, 2, "cases"), (2, 1, "before"), (2, 2, 12):
        page.write(row, column, value)
    page.write(3, 1, DAY, xlwt.easyxf(num_format_str="dd/mm/yyyy"))
    page.row(3).hidden = last == "hidden"
    if last == "footnote":
        page.write_rich_text(3, 2, ["30", ("1", xlwt.easyfont("escapement superscript"))])
    elif last == "error":
        page.row(3).set_cell_error(2, "#DIV/0!")
    else:
        page.write(3, 2, xlwt.Formula("C3+18") if last == "uncalculated" else 30)
    book.save(file)
    return file.getvalue()


def ods_row(*cells, attributes=""):
    inner = "".join(f"<table:table-cell {cell}</table:table-cell>" for cell in (">", *cells))
    rest = '<table:table-cell table:number-columns-repeated="999"/>'
    return f"<table:table-row {attributes}>{inner}{rest}</table:table-row>"


def ods(last):
    text, number = 'office:value-type="string"><text:p>{}</text:p>', 'office:value-type="float" office:value="{}">'
    cell = {
        "footnote": text.format('30<text:span text:style-name="up">1</text:span>'),
        "uncalculated": 'table:formula="of:=[.C3]+18">',
        "calculated": f'table:formula="of:=[.C3]+18" {number.format(30)}<text:p>30</text:p>',
        "error": 'table:formula="of:=1/0" office:string-value="" calcext:value-type="error" ' + text.format("#DIV/0!"),
    }.get(last, number.format(30))
    hidden = 'table:visibility="filter"' if last == "hidden" else ""
    return open_document(
        ods_row()
        + ods_row(text.format("day"), text.format("cases"))
        + ods_row(text.format("before"), number.format(12))
        + ods_row(f'office:value-type="date" office:date-value="{DAY}">', cell, attributes=hidden)
        + ods_row(attributes='table:number-rows-repeated="1048000"')
    )


@pytest.mark.parametrize("make", [xlsx, xls, ods])
def test_each_format_is_read_as_it_is_shown(tmp_path, make):
    expected = {"before": 12, "2020-01-08": 30}
    for last in "plain", "calculated", "footnote":
        assert cells(tmp_path, make(last), labels="day") == expected
    with pytest.warns(UserWarning, match=r"1 hidden row\(s\), which were read with the rest: 4"):
        assert cells(tmp_path, make("hidden"), labels="day") == expected
    assert cells(tmp_path, make("hidden"), labels="day", exclude={"day": "2020-01-08"}) == {"before": 12}
    for last, message in ("uncalculated", "never calculated"), ("error", "#DIV/0!"):
        with pytest.raises(lc.LikecalError, match=f"row 4.*{message}"):
            cells(tmp_path, make(last), labels="day")


def rewritten(book, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as before, zipfile.ZipFile(file, "w") as after:
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(old, new))
    return file.getvalue()


def test_a_formula_that_excel_calculated_as_zero_is_zero(tmp_path):
    assert cells(tmp_path, rewritten(xlsx("uncalculated"), b' fullCalcOnLoad="1"', b"")) == {"0": 12, "1": 0}


def test_a_workbook_past_the_limit_is_refused_before_it_is_loaded(tmp_path, monkeypatch):
    long = rewritten(workbook(A=[["cases"], [1]]), b"</sheetData>", b"<row></row>" * 1_100_001 + b"</sheetData>")
    repeated = open_document(ods_row('office:value-type="float">', attributes='table:number-rows-repeated="2000000"'))
    monkeypatch.setattr(openpyxl.reader.excel, "ExcelReader", None)
    for content in long, repeated:
        with pytest.raises(lc.LikecalError, match="1,100,000 rows, which is the limit"):
            cells(tmp_path, content)
