import numpy as np
import pytest

from geosmooth.core.geometry.lines import clip_lines, line_through

LINE = line_through(np.column_stack([np.linspace(0, 100, 201), np.zeros(201)]), False, 1.0)


def lengths_left(*stretches):
    def keep(places):
        return np.any([(places[:, 0] > start) & (places[:, 0] < end) for start, end in stretches], axis=0)

    return [part.length for part in clip_lines([LINE], keep, 5, False)]


def test_a_mask_leaves_no_crumbs_beside_the_rest_of_a_line():
    assert lengths_left((0, 40), (50, 52), (60, 66)) == pytest.approx([40, 6])


def test_a_line_is_not_lost_for_being_short():
    assert lengths_left((10, 11), (50, 52)) == pytest.approx([2])
    assert lengths_left((200, 300)) == []
