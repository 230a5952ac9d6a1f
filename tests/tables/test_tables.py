"""Tables as people save them give the clean file's numbers, or a message that names the cell."""

import tracemalloc
import zipfile

import numpy as np
import pytest

import likecal as lc
from likecal.tables import grids
from likecal.tables.numerals import readings
from tests.tables.files import target, workbook

CLEAN = "région,cases,years\nZürich,12,1500.5\nGenève,3456,1234567\nBâle,,20\n"
ROWS = [["région", "cases", "years"], ["Zürich", 12, 1500.5], ["Genève", 3456, 1234567], ["Bâle", None, 20]]
KEYS = {"likelihood": "poisson", "observed": "cases", "exposure": "years", "labels": "région"}


def read(folder, content, keys=KEYS, **more):
    return target(folder, content, **keys | more)


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")},
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": ' région   cases years\n Zürich     12 1500.5\n"Genève" 3456  1234567\nBâle NA 20',
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "german thousands": "région;cases;years\nZürich;12;1.500,5\nGenève;3.456;1.234.567\nBâle;;20\n",
    "french thousands": "région;cases;years\nZürich;12;1\u202f500,5\nGenève;3\u00a0456;1 234 567\nBâle;;20\n",
    "english thousands": 'région,cases,years\nZürich,12,"1,500.5"\nGenève,"3,456","12,34,567"\nBâle,#N/A,2E+01\n',
    "headers": CLEAN.replace("région,cases,years", ' RÉGION , "Cases",Years\u00a0'),
    "title": '"Cases", by region; 2020\nCases,,\n\n' + CLEAN,
    "blank rows and notes": CLEAN.replace("\n", "\n,,\n\n") + "Source: synthetic,,\n# 1,2,3,4\n",
    "xlsx": workbook(Notes=[["Synthetic"]], Data=[["Cases"], [], *([None, *row] for row in ROWS)]),
    "xlsx of text": workbook(Data=[[cell and f" {cell}" for cell in row] for row in ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(tmp_path, form):
    found = read(tmp_path, FORMS[form])
    np.testing.assert_equal([found.observed, found.exposure], [[12, 3456, np.nan], [1500.5, 1234567, 20]])
    assert found.labels == ("Zürich", "Genève", "Bâle")


def test_a_code_page_is_shown_or_can_be_given(tmp_path, caplog):
    text = "place,cases,years\nМосковская область,1,2\nНовосибирская область,3,4\n"
    keys = KEYS | {"labels": "place"}
    assert read(tmp_path, text.encode("cp1251"), keys, encoding="cp1251").labels[0] == "Московская область"
    assert not caplog.text
    guessed = read(tmp_path, text.encode("cp1251"), keys)
    assert f"If {guessed.labels[0].split()[0]!r} is wrong" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",20", ",<5"), r"row 4, column 'years': '<5' is a range"),
        (CLEAN.replace("12,", "-,"), r"row 2, column 'cases': '-' looks like a suppressed"),
        (CLEAN.replace("12,", "12%,"), "row 2.*percentage"),
        (CLEAN.replace("12,", "1.234,"), "row 2.*not a count"),
        (CLEAN + "#Bern,1,2\n", "row 5: '#Bern' may be data or a note"),
        (CLEAN + "Total,1,2\n", "row 5, column 'région': 'Total' looks like a total"),
        (CLEAN + "Suisse,3468,1236087.5\n", "row 5.*sum of the other rows"),
        (CLEAN + "Bâle,1,2\n", "row 5.*labels an earlier row"),
        (CLEAN.replace(",3456", ",3,456"), "row 3 has 4 cell"),
        (CLEAN.replace("Genève", '"Genève'), "row 3: a quotation mark is never closed"),
        (CLEAN.replace(",", " "), "row 4 has 2 cell"),
        ("région;cases;years\nA;1;1,500\nB;2;3\n", "row 2, column 'years': '1,500' could be 1.5 or 1500"),
        ("région;cases;years\nA;1,234;1,5\n", "could be 1.234 or 1234"),
        ("région\tcases\tyears\nA\t12.000\t1\nB\t7.000\t3\n", "could be 12 or 12000"),
        ("région;cases;years\nA;1;1,5\nB;2;2.5\n", "row 3.*decimal mark"),
        (CLEAN.replace("cases", "casse"), "no column 'cases'. Did you mean 'casse'"),
        ("région,cases,cases,years\nA,1,2,3", "2 columns called 'cases'"),
        ("région,cases,years\n", "no rows"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0 and so on", "not a readable xls workbook, or has a password"),
        (b"PK\x03\x04 and so on", "not a readable xlsx"),
        (workbook(A=ROWS, B=ROWS), "sheets 'A', 'B'"),
        (workbook(A=[*ROWS, ["Bern", "=B2+1", 3]]), "row 5.*never calculated"),
        (workbook(A=[*ROWS, ["Bern", True, 3]]), "row 5.*not a number"),
    ],
    ids=lambda value: value if len(value) < 60 and isinstance(value, str) else "",
)
def test_what_could_be_misread_is_named(tmp_path, content, message):
    with pytest.raises(lc.LikecalError, match=message):
        read(tmp_path, content)


def test_each_fix_that_a_message_offers_works(tmp_path):
    doubtful = "région;cases;years\nA;1;1,500\nB;2;3\n"
    assert [read(tmp_path, doubtful, decimal=mark).exposure[0] for mark in ".,"] == [1500, 1.5]
    assert len(read(tmp_path, CLEAN + "Total,1,2\n", exclude={"région": "total"}).labels) == 3
    assert read(tmp_path, CLEAN + "Total,1,2\n", where={"région": "Total"}).labels == ("Total",)
    assert len(read(tmp_path, workbook(A=ROWS, B=ROWS[:2]), sheet="b").labels) == 1


def test_a_blank_in_a_lone_column_is_not_dropped(tmp_path):
    keys = {"likelihood": "multinomial", "observed": "cases"}
    with pytest.raises(lc.LikecalError, match="row 3 is blank"):
        read(tmp_path, "cases\n1\n\n2\n", keys)
    assert read(tmp_path, "cases\n1,234\n2\n\n", keys).observed.tolist() == [1234, 2]


LONG = """year,name,age,sex,value
2020,prevalence,15,total,"[.1,.19]"
2020,prevalence,24,total,"(0.2; 0.3)"
2021,prevalence,15,total,"[.3,.4]"
2020,deaths,15,total,17
"""


def test_one_long_table_serves_several_targets(tmp_path):
    where = {"Name": "prevalence", "year": 2020}
    bounds = read(tmp_path, LONG, {"likelihood": "interval"}, interval="value", where=where, labels="age")
    assert (bounds.low.tolist(), bounds.high.tolist(), bounds.labels) == ([0.1, 0.2], [0.19, 0.3], ("15", "24"))
    normal = read(tmp_path, LONG, {"likelihood": "normal"}, interval="value", where=where | {"year": [2021]})
    assert (normal.observed[0], normal.sd[0]) == pytest.approx((0.35, 0.025))
    deaths = {"likelihood": "binomial", "observed": "value", "trials": 100}
    assert read(tmp_path, LONG, deaths, where={"name": "deaths"}).observed.tolist() == [17]
    with pytest.raises(lc.LikecalError, match="Did you mean 'deaths'"):
        read(tmp_path, LONG, deaths, where={"name": "death"})
    with pytest.raises(lc.LikecalError, match=r"row 6, column 'name'.*merged cell"):
        read(tmp_path, LONG + "2020,,24,total,3\n", deaths, where={"name": "deaths"})


def test_tables_past_the_limits_are_refused_in_little_memory(tmp_path):
    (tmp_path / "wide").write_text(CLEAN + "," * grids.MAX_TABLE_CELLS, encoding="utf-8")
    (tmp_path / "long").write_text(CLEAN + "1\n" * grids.MAX_TABLE_ROWS, encoding="utf-8")
    with zipfile.ZipFile(tmp_path / "bomb", "w", zipfile.ZIP_DEFLATED) as archive, archive.open("a", "w") as member:
        for _ in range(101):
            member.write(bytes(10**6))
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(grids.MAX_TABLE_BYTES + 1)
    tracemalloc.start()
    try:
        for name, message in ("wide", "5,000,000 cells"), ("long", "rows"), ("bomb", "unpacks"), ("huge", "100 MB"):
            with pytest.raises(lc.LikecalError, match=f"{message}.*the limit"):
                read(tmp_path, "", file=name)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_a_number_written_in_any_convention_is_read_back_under_it():
    rng = np.random.default_rng(0)
    for _ in range(500):
        places = rng.integers(5)
        value = round(rng.normal() * 10.0 ** rng.integers(9), places)
        for point, group in (".", ","), (",", "."), (",", " "), (".", "'"), (".", ""):
            text = f"{value:,.{places}f}".translate({ord("."): point, ord(","): group})
            assert readings(text)[point] == value


@pytest.mark.parametrize("form", ["utf-8", "utf-16", "spaces", "german thousands", "xlsx"])
def test_fuzzed_tables_give_a_target_or_a_message(tmp_path, form):
    clean = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    pieces = [b"", b"1e999", b"9" * 500, *(bytes([byte]) for byte in b',;\t "\n\r.-#\0\xff\x81')]
    rng, refused, trials = np.random.default_rng(2), 0, 40 if form == "xlsx" else 400
    for _ in range(trials):
        mutant = clean
        for at in rng.integers(len(clean), size=rng.integers(1, 4)):
            mutant = mutant[:at] + pieces[rng.integers(len(pieces))] + mutant[at + rng.choice([0, 1, 2, 9]) :]
        try:
            read(tmp_path, mutant)
        except lc.LikecalError:
            refused += 1
    assert refused > trials / 3
