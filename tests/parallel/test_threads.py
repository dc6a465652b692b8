import threading

import pytest

from latticekit.parallel.threads import share


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_results_come_in_order_even_when_calls_nest(threads):
    assert share(lambda i: sum(share(abs, range(i), threads)), range(40), threads) == [
        i * (i - 1) // 2 for i in range(40)
    ]


def test_tasks_do_run_side_by_side():
    meeting = threading.Barrier(3, timeout=30)
    assert sorted(share(lambda _: meeting.wait(), range(3), 3)) == [0, 1, 2]


def test_an_exception_arrives_as_itself_and_stops_the_rest():
    started = []

    def task(i):
        started.append(i)
        raise KeyError(i)

    with pytest.raises(KeyError):
        share(task, range(1000), 3)
    assert len(started) <= 3
