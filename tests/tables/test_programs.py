"""The tables and JSON that a program writes."""

import numpy as np
import pytest

import likecal as lc
from likecal.errors import FailedRunError, OutputError
from likecal.simulators.program_output import from_file, from_json

YEARS = lc.Normal([20, 40], 1, labels=[2010, 2011])


def read(text, target=YEARS):
    """The output as the target reads it, and what it has to remark."""
    remarks = []
    return target.read(from_file(text, {"y": target})["y"], None, remarks).tolist(), remarks


@pytest.mark.parametrize(
    "text",
    [
        "y\n1.234\n2.5\n\n\n",
        "y;other\n1,234;1\n2,5;2\n;\n;\n",
        "y\tother\r\n1.234\t1\r\n2.500\t2\r\n",
        "# made up\n  other   y\n 7  1.234\n 8  2.5\n",
        "y,other\r\r\n1.234,a\r\r\n2.5\r\r\n",
        '"","y"\n"1",1.234\n"2",2.5\n',
        "year,y\n2011,2.5\n2010,1.234\n",
        "year,y\n2011,2.5\n2010,1.234\ndone\n",
        "y,jahr\n2.5,2011\n1.234,2010\n",
        ",y\n2011,2.5\n2010,1.234\n",
        '"","t","S","y"\n"1",2009,5,9\n"2",2010.0,2011,1.234\n"3",2011,2010,2.5\n"4",2012,1,NA\n',
        "date,y\n31/12/2011,2.5\n31/12/2010,1.234\n",
        "day,other,y\n0,1,1.234\n1,1,2.5\n2,1,\n",
        "y[2011];y[2010]\n2,5;1,234\n",
    ],
)
def test_any_table_gives_the_cells_by_their_labels(text):
    assert read(text) == ([[1.234, 2.5]], [])


def test_pairs_replicates_and_labels_of_two_parts():
    ages = lc.Binomial([1, 2], 10, labels=["0-4", "5-9"])
    assert read("age,y,y.n\n5-9,4,200\n0-4,3,100\n", ages) == ([[[3, 4]], [[100, 200]]], [])
    assert read("age,y,y.n\n5-9,4,100\n0-4,3,\n", ages) == ([[[3, 4]], [[100, 100]]], [])
    assert read("rep,year,y\n1,2011,2\n1,2010,1\n2,2010,3\n2,2011,4\n") == ([[1, 2], [3, 4]], [])
    both = lc.Normal([1, 2], 1, labels=["F, 2010", "M, 2010"])
    assert read("year,sex,y\n2010,M,2\n2011,M,9\n2010,F,1\n", both) == ([[1, 2]], [])


def test_another_output_is_not_taken_for_the_labels():
    assert read("infected,y\n40,1\n17,2\n95,3\n", lc.Normal(1, 1, labels=[40])) == ([[1], [2], [3]], [])
    assert read("age,y\n39,1\n40,2\n41,3\n", lc.Normal(1, 1, labels=[40])) == ([[2]], [])


def test_labels_that_do_not_match_are_pointed_out():
    values, remarks = read("year,y\n2000,1\n2001,2\n")
    assert values == [[1, 2]] and "2000; 2001" in remarks[0] and "2010; 2011" in remarks[0]
    with pytest.raises(OutputError, match="for each of sex"):
        read("sex,year,y\nF,2010,1\nF,2011,2\nM,2010,3\nM,2011,4\n")


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("year,y\n2010,1\n2011,NA\n", FailedRunError, "nan in cell '2011'"),
        ("y,other\n1,1\n,\n", FailedRunError, "nan in cell '2011'"),
        ("y\n1\n-nan\n", FailedRunError, "nan in cell '2011'"),
        ("y\n1,5\n2,5\n", OutputError, "row 2 is longer than the header"),
        ("year;y\n2010;1\n2011;two\n", OutputError, "row 3, column 'y': 'two' is not a number"),
        ("year,y\n", OutputError, "no rows"),
    ],
)
def test_a_failed_run_is_told_from_a_wrong_file(text, error, message):
    with pytest.raises(error, match=message):
        read(text)


@pytest.mark.parametrize("last", ['{"y": -nan}', '{"y": [1, 2', '{"a": inf, "b": {"y": 3}}', '{"y": 1,5}\n{"done": 1}'])
def test_a_broken_result_is_not_replaced_by_an_earlier_line(last):
    with pytest.raises(FailedRunError, match="not valid"):
        from_json(f'{{"y": 1.25}}\n{last}\n', ["y"])
    assert from_json(f'{last}\n{{"y": 1.25}}\n{{"level": info}}', ["y"]) == {"y": 1.25}
    assert np.isnan(from_json('{"y": 1.25}\n{"y": NaN}', ["y"])["y"])
