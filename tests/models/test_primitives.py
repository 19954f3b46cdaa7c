import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hawkes.kernels.primitives import larger, smaller, zeros


@numba.njit
def work_arrays(rows, columns):
    return zeros(rows), zeros((rows, np.uint64(columns)), np.uint16)


@numba.njit
def extremes(first, second):
    return larger(first, second), smaller(first, second)


@given(st.integers(0, 50), st.integers(0, 50))
def test_work_arrays_are_zero_and_start_on_a_cache_line(rows, columns):
    expected = np.zeros(rows), np.zeros((rows, columns), np.uint16)
    for array, twin in zip(work_arrays(rows, columns), expected, strict=True):
        np.testing.assert_array_equal(array, twin, strict=True)
        assert array.flags.c_contiguous
        assert array.ctypes.data % 64 == 0
        array += 1  # for the next example to find, if memory were not cleared


@given(st.floats() | st.integers(-(2**50), 2**50), st.floats() | st.integers(-(2**50), 2**50))
def test_the_larger_and_the_smaller_are_those_of_python(first, second):
    np.testing.assert_array_equal(extremes(first, second), (max(first, second), min(first, second)))


def test_unsigned_numbers_are_compared_as_such():
    assert extremes(np.uint64(2**64 - 1), np.uint64(1)) == (2**64 - 1, 1)
