import datetime

import numpy as np
import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.tables.prices import read_returns
from tests.shared import SHARED, needs_shared

DAYS = [datetime.date(2023, 12, 29), datetime.date(2024, 1, 2), datetime.date(2024, 2, 1)]
PRICES, GROSS = ["100,50", "110,40", "99,50"], np.array([[1.1, 0.8], [0.9, 1.25]])


def read(tmp_path, lines, *arguments):
    (tmp_path / "prices.csv").write_text("\n".join(lines), encoding="utf-8")
    return read_returns(tmp_path / "prices.csv", *arguments)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%y", '"%B %d, %Y"', "%a %d %b %Y"),
        *("%Y-%m-%dT16:00:00Z", "%Y-%m-%d 00:00:00-05:00", "%Y-%m", "%b %Y", "%m/%d/%Y 4:00 PM", "%d/%m/%Y"),
    ],
)
def test_dates_in_any_spelling_and_direction(tmp_path, spelling, order):
    names, gross = read(tmp_path, ["When,A,B", *(f"{DAYS[row]:{spelling}},{PRICES[row]}" for row in order)])
    assert names == ("A", "B") and gross == pytest.approx(GROSS)


@pytest.mark.parametrize(
    "lines",
    [
        ["A,B", *PRICES],
        ["A,B,Remarks,Delisted", "100,50,checked,", "110,40,,", "99,50,see 2,"],
        [",A,B", "0,100,50", "1,110,40", "2,99,50"],
        ["Date,A,B", "45323,99,50", "45293,110,40", "45289,100,50"],
        ["A,B,Date", "110,40,2024-01-02", "100,50,2023-12-29", "99,50,2024-02-01"],
        ["A,B", "2024-01-01,100,50", "2024-01-02,110,40", "2024-01-03,99,50"],
        ["Date,A,B", "2023-12-29,100,50", "2024-01-01,null,#N/A", "2024-01-02,110,40", "2024-01-03,99,50"],
        ["Price,Close,Close", "Ticker,A,B", "Date,,", "2024-01-01,100,50", "2024-01-02,110,40", "2024-01-03,99,50"],
        ["Datum;A;B", "1. März 2024;100,0;50", "2. Mai 2024;110,0;40", "3. Okt. 2024;99,0;50"],
    ],
)
def test_layouts(tmp_path, lines):
    names, gross = read(tmp_path, lines)
    assert names == ("A", "B") and gross == pytest.approx(GROSS)


def test_periods_with_a_gap_are_left_out_and_noted(tmp_path):
    notes = []
    _, gross = read(tmp_path, ["A,B", "7,8", "7,", *PRICES], None, notes)
    assert gross == pytest.approx(GROSS)
    assert "2 of 4 periods" in notes[0] and "line 3, column 'B'" in notes[0]


def test_kinds_are_told_apart(tmp_path):
    gross = 1 + np.random.default_rng(0).normal(0, 0.01, (200, 2))
    prices = np.vstack([np.ones(2), gross.cumprod(axis=0)])
    for kind, values in (("gross", gross), ("returns", gross - 1), ("prices", prices), ("prices", 80 * prices)):
        lines = ["A,B", *(f"{a},{b}" for a, b in values)]
        assert read(tmp_path, lines)[1] == pytest.approx(gross) and read(tmp_path, lines, kind)[1] == pytest.approx(
            gross
        )
    assert read(tmp_path, ["A;B", "1,5%;-2%"])[1] == pytest.approx(np.array([[1.015, 0.98]]))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["A,B", "1.01,0.99", "1.02,1.0"], "prices or gross returns.*--data-kind"),
        (["A,B", "1.5,-0.8", "-2.1,0.4"], "returns in percent"),
        (["A,B", "100,50", "0,51", "101,52"], "line 3, column 'A': 0 cannot be a price"),
        (["Date,A", "01/02/2024,10", "02/01/2024,11"], "day or the month first"),
        (["Date,A", "2024-01-02,10", "2024-01-02,11"], "line 3.*also on line 2"),
        (["Date,A", "2024-01-02,10", "2024-02-30,11"], "line 3.*'2024-02-30' is not a date"),
        (["Date,A", "2024-01-02,10"], "two dates"),
        (["When,A", "W2-24,11", "W1-24,10"], "'W2-24' is neither a number nor a date"),
        (["A,A", *PRICES], "two columns are named 'A'"),
        (["Close,Volume", *PRICES], "one asset's quotes"),
    ],
)
def test_refusals_name_the_cause(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines)


@needs_shared
def test_real_prices():
    path = SHARED / "data/sp100_prices.csv"
    prices = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]
    expected = prices[1:] / prices[:-1]
    names, gross = read_returns(path)
    assert names[0] == "AAPL" and np.array_equal(gross, expected[~np.isnan(expected).any(axis=1)])
