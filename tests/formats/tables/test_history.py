"""One history, written in many layouts, orders and spellings, is always read back."""

import datetime
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cusmuda_store as cs
from cusmuda_store.formats.tables.history import read_history
from cusmuda_store.formats.tables.paths import read_paths
from cusmuda_store.formats.tables.prices import read_returns

YEARS = [1958, 1959, 1960, 1961]
FLOWS = np.random.default_rng(0).uniform(5, 3000, (4, 12)).round(3)
MONTHS = [
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "January February March April May June July August September October November December",
    "JAN FEV MAR ABR MAI JUN JUL AGO SET OUT NOV DEZ",
    "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "1 2 3 4 5 6 7 8 9 10 11 12",
    "q_jan q_feb q_mar q_apr q_may q_jun q_jul q_aug q_sep q_oct q_nov q_dec",
]
DATES = ["%Y-%m-%d", "%Y-%m", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%b %Y", "%b-%y", "%Y%m%d", "%Y-%m-%dT00:00:00-03:00"]
SUMMARIES = ["Mean", "Median", "Std dev", "StDev", "Minimum", "Long-term mean", "Total", "Média", "P90", "Mittelwert"]


def shop(stages=12, **options):
    model = cs.Model("shop", **options)
    for _ in range(stages):
        stage = model.stage()
        stage.objective(stage.control("x", lower=stage.noise("inflow", [1, 2])))
    return model.build()


def back_test(source, problem):
    notes = []
    paths = read_paths(source, problem, notes)
    return {name: paths.noise[paths.path == k, 0].tolist() for k, name in enumerate(paths.labels or [""])}, notes[-1]


def rows_of(rng):
    """The header and the rows, in a random layout and order."""

    def ordered(items, names=None):
        orders = [list(items), list(items)[::-1], rng.sample(list(items), len(items))]
        return rng.choice([*orders, sorted(items, key=names.__getitem__)] if names else orders)

    names, layout = rng.choice(MONTHS).split(), rng.choice(["long", "dates", "months across", "years across"])
    year, month = rng.choice([("year", "month"), ("YEAR", "MONTH"), ("Ano", "Mês"), ("Jahr", "Monat")])
    years, months, extra = ordered(range(4)), ordered(range(12), names), rng.sample(SUMMARIES, rng.randrange(3))
    cells = ordered([(y, m) for y in years for m in months])
    if layout == "long":
        rows = [[year, month, "inflow"], *([YEARS[y], names[m], FLOWS[y, m]] for y, m in cells)]
        columns = ordered(range(3))
        return [[row[k] for k in columns] for row in rows]
    if layout == "dates":
        form = rng.choice(DATES)
        cells = sorted(cells, reverse=rng.random() < 0.5) if "/" in form or "%y" in form else cells
        rows = [[f"{datetime.date(YEARS[y], m + 1, 1):{form}}", FLOWS[y, m]] for y, m in cells]
        return [[rng.choice(["date", "Datum", "when"]), "inflow"], *rows, *([name, 7.5] for name in extra)]
    if layout == "months across":
        rows = [[year, *(names[m] for m in months)], *([YEARS[y], *FLOWS[y, months]] for y in years)]
    else:
        rows = [[month, *(YEARS[y] for y in years)], *([names[m], *FLOWS[years, m]] for m in months)]
    rows += [[name, *[7.5] * (len(rows[0]) - 1)] for name in extra if name != "P90" or layout == "months across"]
    return [[*row, 9.5 if k else "Annual"] for k, row in enumerate(rows)] if rng.random() < 0.4 else rows


def saved(rows, rng, folder):
    rows = [[cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in rows]
    form = rng.choice(["comma", "semicolon", "tab", "xlsx", "frame", "indexed"] + ["comma"] * 2)
    if form in ("frame", "indexed"):
        frame = pd.DataFrame(rows[1:], columns=rows[0])
        return frame.set_index(rows[0][0]) if form == "indexed" else frame
    rows = [["Inflows of the upper basin"], [], *rows, ["Source: the gauge"]] if rng.random() < 0.3 else rows
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "flows.xlsx")
        return folder / "flows.xlsx"
    mark, separator = {"comma": ".,", "semicolon": ",;", "tab": ".\t"}[form]
    texts = ([str(c).replace(".", mark) if isinstance(c, float) else str(c) for c in row] for row in rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    (folder / "flows.csv").write_text("\n".join(map(separator.join, texts)), encoding=encoding)
    return folder / "flows.csv"


@pytest.mark.parametrize("seed", range(4))
def test_every_use_gets_the_history_back(tmp_path, seed):
    rng, problem = random.Random(seed), shop()
    for _ in range(25):
        rows = rows_of(rng)
        source = saved(rows, rng, tmp_path)
        assert back_test(source, problem)[0] == dict(zip(map(str, YEARS), FLOWS.tolist(), strict=True)), rows
        assert np.array_equal(read_history(source).by_season(12)[0][..., 0], FLOWS), rows
        if not isinstance(source, pd.DataFrame):
            assert np.array_equal(read_returns(source, "gross")[1].ravel(), FLOWS.ravel()), rows


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        (
            "scenario,1,2,3\nmin,1,1,1\nmean,2,2,2\nmax,3,3,4",
            {"min": [1, 1, 1], "mean": [2, 2, 2], "max": [3, 3, 4]},
            "",
        ),
        (
            "site,1,2,3\na,1,1,1\nb,2,2,2\nc,6,6,6\nAverage,3,3,3",
            {"a": [1] * 3, "b": [2] * 3, "c": [6] * 3},
            "'Average'",
        ),
        ("year,1,2,3\n1991,1,2,3\ndry,4,5,6", {"1991": [1, 2, 3], "dry": [4, 5, 6]}, "'dry' as paths"),
        ("year,1,2,3\n1990,NA,NA,NA\n1991,1,2,\n1992,4,5,6", {"1991": [1, 2], "1992": [4, 5, 6]}, "empty paths '1990'"),
        ("rok,Feb (m3/s),Jan (m3/s),Mar (m3/s)\n1991,2,1,3\n1992,5,4,6", {"1991": [1, 2, 3], "1992": [4, 5, 6]}, ""),
        ("year,Dec,Jan,Nov\n1991,2,3,1", {"1991": [1, 2, 3]}, ""),
        ("hour,s1,s2\n2,3,6\n1,2,5\n0,1,4", {"s1": [1, 2, 3], "s2": [4, 5, 6]}, ""),
        ("day,s1,s2\n2024-03-09,3,6\n2024-01-02,2,5\n2024-01-01,1,4", {"s1": [1, 2, 3], "s2": [4, 5, 6]}, "by date"),
        (",1991,1992\nTue,2,5\nWed,3,6\nMon,1,4", {"1991": [1, 2, 3], "1992": [4, 5, 6]}, ""),
        (
            "time,Inflow (m3/s)\n2023-10-29 02:00+01:00,2\n2023-10-29 02:00+02:00,1\n2023-10-29T02:00Z,3",
            {"": [1, 2, 3]},
            "",
        ),
        ("stage,variable,value\n3,inflow,3\n1,inflow,1\n2,inflow,2\n1,rain,9", {"": [1, 2, 3]}, "'rain'"),
        (
            "date,inflow\n" + "\n".join(f"2024-05-{day:02},{day}" for day in range(1, 9)),
            {"2024-05-01": [1, 2, 3], "2024-05-04": [4, 5, 6]},
            "2 rows that are in no whole path",
        ),
    ],
)
def test_labels_count_by_their_meaning(tmp_path, text, expected, said):
    (tmp_path / "t.csv").write_text(text)
    paths, note = back_test(tmp_path / "t.csv", shop(3))
    assert paths == expected and said in note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,Jan,Feb,Mar\n1991,,2,3\n1992,,5,6", "line 2, column 'Jan': node '1' needs a value"),
        ("date,inflow\n2024-01-01,#DIV/0!\n2024-01-02,2\n2024-01-03,3", "line 2, column 'inflow': .* is not a number"),
        ("period,a,b\nautumn,1,2\nspring,1,2\nsummer,1,2\nwinter,1,2", "in alphabetical order"),
        ("year,Jan,Feb,Feb\n1991,1,2,3", "column 'Feb': month name 2 is also on line 2"),
    ],
)
def test_what_is_missing_or_in_doubt_is_named(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(cs.InputError, match=message):
        back_test(tmp_path / "t.csv", shop(3))


def test_week_53_is_left_out():
    paths, note = back_test({"year": [2020] * 53, "week": range(1, 54), "inflow": range(53)}, shop(52))
    assert paths == {"2020": list(range(52))} and "week 53" in note


def test_a_water_year_keeps_its_order_and_dated_stages_find_their_months():
    table = pd.DataFrame(FLOWS, YEARS, MONTHS[0].split())
    assert back_test(table.iloc[:, np.roll(range(12), 3)], shop())[0]["1958"] == np.roll(FLOWS[0], 3).tolist()
    for stages in (3, 12, 24):
        problem = shop(stages, dates=pd.date_range("2030-07-01", periods=stages, freq="MS"))
        series = pd.Series(FLOWS.ravel(), pd.period_range("1958-01", periods=48, freq="M"), name="inflow")
        for source in (table, series):
            assert back_test(source, problem)[0]["1958-07-01"] == FLOWS.ravel()[6 : 6 + stages].tolist()


def test_a_workbook_keeps_its_numbers_and_owns_up_to_unsaved_formulas(tmp_path):
    book = openpyxl.Workbook()
    for row in [["path", 1, 2, 3, "Sum"], ["a", 1.234, "2,5", 3.125, "=SUM(B2:D2)"]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert back_test(tmp_path / "t.xlsx", shop(3))[0] == {"a": [1.234, 2.5, 3.125]}
    book.active.append(["b", "=B2*2", "=C2*2", "=D2*2"])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(cs.InputError, match=r"cell B3: '=B2\*2' is a formula without a saved value"):
        back_test(tmp_path / "t.xlsx", shop(3))


HOURS = pd.date_range("2023-03-01 05:00", "2023-11-30", freq="h", tz="Europe/Berlin")
DAYS = pd.date_range("1995-03-05", "2005-01-01")


@pytest.mark.parametrize(
    ("index", "cycle", "seasons"),
    [
        (HOURS, 24, HOURS.hour),
        (HOURS.tz_localize(None), 168, 24 * HOURS.day_of_week + HOURS.hour),
        (HOURS.astype(str), 24, HOURS.hour),
        (
            pd.MultiIndex.from_arrays([DAYS.year, DAYS.month, DAYS.day], names=["year", "month", "day"]),
            7,
            DAYS.day_of_week,
        ),
        (DAYS, 365, DAYS.day_of_year - 1 - (DAYS.is_leap_year & (DAYS.month > 2))),
        (DAYS[::7], 52, (DAYS[::7].day_of_year - 1) // 7),
        (DAYS[DAYS.day_of_week < 5], 5, DAYS.day_of_week[DAYS.day_of_week < 5]),
    ],
)
def test_seasons_follow_the_local_calendar(index, cycle, seasons):
    series = pd.Series(np.array(seasons, float), index)
    values = read_history({"a": series.iloc[np.arange(len(series)) != 100], "b": series[::-1]}).by_season(cycle)[0]
    assert np.nanmax(np.abs(values - np.arange(cycle)[:, None])) == 0 and np.isfinite(values).mean() > 0.85


def test_days_by_hours_and_tables_without_labels():
    days = pd.DataFrame(np.arange(72.0).reshape(3, 24), DAYS[:3], range(1, 25))
    assert np.array_equal(read_history(days.iloc[::-1, ::-1]).by_season(24)[0][..., 0], days)
    assert np.array_equal(read_history({"a": FLOWS, "b": 2 * FLOWS}).by_season(12)[0][..., 1], 2 * FLOWS)
    assert np.array_equal(read_history(pd.DataFrame(FLOWS), across="period").by_path()[0][..., 0], FLOWS)
    plants = read_history(pd.DataFrame(FLOWS))
    assert plants.variables == list(range(12)) and np.array_equal(plants.by_season(2)[0].reshape(4, 12), FLOWS)
    with_gap = read_history(pd.DataFrame(FLOWS, YEARS, range(1, 13)).drop(1959)).by_season(12)[0]
    assert np.isnan(with_gap[1]).all() and np.array_equal(with_gap[2:, :, 0], FLOWS[2:])
