"""The Array API building blocks, against plain NumPy."""

import numpy as np
import pytest

from pcs_array._core.arrays import select, slots_of, take_flat
from pcs_array._core.backend import to_host


@pytest.mark.parametrize("rows", [[2], [1, 2, 3], [0, 0, 0], [0, 2, 1, 3], [1, 1, 3], [3, 2]])
@pytest.mark.usefixtures("on_current")
def test_select_takes_the_rows_whether_or_not_they_are_a_run(on, rows):
    values = np.arange(12.0).reshape(4, 3)
    np.testing.assert_array_equal(to_host(select(on(values), np.array(rows))), values[rows])


@pytest.mark.usefixtures("on_current")
def test_take_flat_counts_along_rows_in_any_layout(on):
    values = np.arange(12.0).reshape(4, 3)
    places = np.array([[11, 0, 5], [5, 1, 7]])
    found = take_flat(on(values).T, on(places))
    np.testing.assert_array_equal(to_host(found), values.T.flat[places])


@pytest.mark.usefixtures("on_current")
def test_slots_number_the_marked_entries_of_each_row(on):
    mask = np.array([[False, True, False, True, True], [False] * 5])
    np.testing.assert_array_equal(to_host(slots_of(on(mask))), [[0, 0, 0, 1, 2], [0] * 5])
