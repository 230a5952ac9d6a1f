from datetime import date, timedelta

import pytest

from likecal.problem.dates import DateError, iso_dates

DAYS = [date(2020, 1, 8) + timedelta(days=37 * step) for step in range(12)]
SPELLINGS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y.%m.%d", "%Y年%m月%d日", "%Y %b %d", "%YM%mD%d"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y"),
    *("%d %B %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%b. %d, %Y", "%a, %d %b %Y", "%A %dth of %B %Y"),
    *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00:00 AM", "%d/%m/%Y 0:00"),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_column_of_dates_is_read_in_any_usual_spelling(spelling):
    assert iso_dates([day.strftime(spelling) for day in DAYS]) == [day.isoformat() for day in DAYS]


def test_months_times_and_other_languages():
    months = ["Mar 2020", "2020 MAR", "2020M03", "2020-M03", "03/2020", "März 2020", "marzo de 2020", "2020-03"]
    assert set(iso_dates(months)) == {"2020-03"}
    assert iso_dates(["1er août 2020", "13/1/2020 2:30 PM"]) == ["2020-08-01", "2020-01-13 14:30:00"]
    assert iso_dates(["Jan-20"], "my") == ["2020-01"]


def test_what_is_no_date_stays():
    texts = ["0-4", "10-14", "2010-11", "2010/11", "1.2.10", "Jan-20", "2020-W01", "6-12 January", "12345678", "May"]
    assert iso_dates(texts) == texts


def test_a_doubt_is_refused_until_the_order_is_given():
    texts = ["01/01/2020", "01/02/2020"]
    with pytest.raises(DateError, match="could be 2020-01-02 or 2020-02-01") as caught:
        iso_dates(texts)
    assert caught.value.position == 1
    assert [iso_dates(texts, order)[1] for order in ("dmy", "mdy")] == ["2020-02-01", "2020-01-02"]
    for texts, order in (["13/01/2020", "01/14/2020"], None), (["13/01/2020"], "mdy"):
        with pytest.raises(DateError, match="same order"):
            iso_dates(texts, order)
