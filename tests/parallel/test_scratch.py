import numpy as np

from hawkes.parallel.chunks import borrowed


def test_a_thread_gets_its_arrays_again_but_never_while_they_are_in_use():
    with borrowed() as scratch:
        scratch.arrays.clear()
        first = scratch.empty("rates", 2, 50)
        assert not np.shares_memory(first, scratch.empty("decay factors", 100))
        with borrowed() as inner:
            assert not np.shares_memory(first, inner.empty("rates", 100))
    with borrowed() as scratch:
        assert np.shares_memory(first, scratch.empty("rates", 90))
        assert scratch.empty("rates", 3, 70).shape == (3, 70)


def test_much_is_not_kept():
    with borrowed() as scratch:
        scratch.empty("rates", 3_000_000)
    with borrowed() as scratch:
        assert not scratch.arrays
