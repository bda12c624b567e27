import pytest

from geosmooth.algorithms.framework.log import Log as RunLog
from geosmooth.algorithms.reading.cells import Moment
from geosmooth.algorithms.reading.groups import read_groups
from layers import Log


def read(cells):
    log = Log()
    return read_groups(RunLog(log), "when", list(cells) * 5), log.warnings


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-10-13", "2024-02-03"],
        ["2024/10/13", "2024/2/3"],
        ["13/10/2024", "3/2/2024"],
        ["10/13/24", "2/3/24"],
        ["13.10.2024", "03.02.2024"],
        ["13-Oct-24", "3-Feb-24"],
        ["October 13th, 2024", "Sat, Feb 3 2024"],
        ["13. Oktober 2024", "3 février 2024"],
        [20241013, 20240203],
        ["2024-10-13 00:00:00", " 3 Feb 2024 "],
        [Moment("2024-10-13T00:00:00Z"), Moment("2024-02-03")],
    ],
    ids=lambda cells: str(cells[0]) if isinstance(cells, list) else None,
)
def test_dates_as_people_type_them(cells):
    groups, warnings = read(cells)
    assert (groups.values, groups.of_feature[:2].tolist(), warnings) == (["2024-02-03", "2024-10-13"], [1, 0], [])
    assert groups.periods[0][1] == groups.periods[1][0]


@pytest.mark.parametrize(
    ("cells", "values", "is_dated"),
    [
        (["Jan 2024", "12/2023", "2024-02"], ["2023-12", "2024-01", "2024-02"], True),
        (["Apr", "january", "Mar"], ["January", "March", "April"], False),
        (["2024-01-01 1:30 PM", "2024-01-01T10:00+02:00"], ["2024-01-01 08:00", "2024-01-01 13:30"], True),
        ([2021, 2019.0], [2019, 2021], True),
        (["10", "9", 1.5], [1.5, 9, 10], False),
        (["week 10", "week 9"], ["week 9", "week 10"], False),
        (["zinc", "copper", "manganese"], ["copper", "manganese", "zinc"], False),
    ],
    ids=lambda cells: str(cells[0]) if isinstance(cells, list) else None,
)
def test_other_groups_come_in_their_natural_order(cells, values, is_dated):
    groups, warnings = read(cells)
    assert (groups.values, bool(groups.periods), warnings) == (values, is_dated, [])


def test_ambiguous_dates_say_how_they_were_read():
    groups, (warning,) = read(["01/02/2024", "01/03/2024"])
    assert groups.values == ["2024-02-01", "2024-03-01"]
    assert "'01/02/2024' is read as 1 February, with the day first, but may be 2 January" in warning


def test_rows_with_no_date_are_named_and_skipped():
    groups, warnings = read(["2024-01-01", "2024-01-02", "2024-02-31", None])
    assert groups.of_feature[:4].tolist() == [0, 1, -1, -1]
    assert "2024-02-31" in warnings[0]
    assert "5 features with no 'when'" in warnings[1]


def test_visits_through_a_day_are_one_map():
    log = Log()
    groups = read_groups(RunLog(log), "when", [f"2024-01-0{day} {hour}:15" for day in (1, 2) for hour in range(8, 15)])
    assert groups.values == ["2024-01-01", "2024-01-02"]
    assert "those of each day are mapped together" in log.text
