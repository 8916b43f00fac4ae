import threading

import pytest

from combsig.threads import cut, in_parts


def test_parts_run_side_by_side_and_answer_in_order():
    both = threading.Barrier(2, timeout=20)
    assert in_parts(lambda part: (both.wait(), part)[1], range(6), 2) == list(range(6))


def test_a_fault_on_another_thread_reaches_the_caller():
    both, caller = threading.Barrier(2, timeout=20), threading.current_thread()

    def work(part):
        both.wait()
        if threading.current_thread() is not caller:
            raise ValueError(part)

    with pytest.raises(ValueError):
        in_parts(work, range(2), 2)


def test_slices_cover_everything_once_and_none_is_empty():
    assert cut(5, 2) == [slice(0, 2), slice(2, 5)]
    assert cut(2, 8) == [slice(0, 1), slice(1, 2)]
