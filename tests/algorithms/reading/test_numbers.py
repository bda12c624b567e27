import numpy as np
import pytest

from geosmooth.algorithms.reading.numbers import parse_column
from geosmooth.core import InputError


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 12.5 ", 12.5),
        ("12,5", 12.5),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1 234,5", 1234.5),
        ("1e3", 1000),
        ("−4", -4),
        ("$1,200.50", 1200.5),
        ("12,5 %", 12.5),
        ("12,34,567", 1234567),
    ],
)
def test_single_values(text, value):
    assert parse_column("f", [text])[0].tolist() == [value]


@pytest.mark.parametrize("decoration", ["{}", " {} ", "€{}", "{} €", "{}%", "£ {}"])
@pytest.mark.parametrize("marks", [".", ",", ".,", ",.", ", ", ",\u00a0", ",\u202f", ".'"])
def test_every_format_round_trips(marks, decoration):
    generator = np.random.default_rng(0)
    values = np.round(generator.normal(size=200) * 10.0 ** generator.integers(0, 8, 200), 2)
    table = str.maketrans({".": marks[0], ",": marks[1:], "-": "−"})
    found, warnings = parse_column("f", [decoration.format(f"{value:,.2f}".translate(table)) for value in values])
    assert found.tolist() == values.tolist()
    assert not warnings


def test_the_format_is_decided_by_the_whole_column():
    assert parse_column("f", ["1,234", "5,5"])[0].tolist() == [1.234, 5.5]
    assert parse_column("f", ["1,234", "5.5"])[0].tolist() == [1234, 5.5]
    with pytest.raises(InputError, match="mixes decimal points"):
        parse_column("f", ["1,5", "5.5"])
