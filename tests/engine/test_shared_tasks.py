"""Short tasks, shared between this process and its workers."""

import os
import time

import pytest

from meanrev.errors import WorkerError
from meanrev.parallel.workers import share_tasks

WAITS = range(400)  # far longer in all than a worker takes to start
ANSWERED = set()  # the workers that have, after which this process need not dawdle


def square(number, parent, pause):
    time.sleep(pause * (os.getpid() == parent and not ANSWERED))
    return number**2, os.getpid()


def die_in_a_worker(parent):
    if os.getpid() != parent:
        os._exit(1)
    time.sleep(0.1)


@pytest.mark.parametrize(("numbers", "pause", "processes"), [(WAITS, 0.1, 2), (range(5), 0, 1)])
def test_each_task_is_answered_once_and_no_worker_is_waited_for(numbers, pause, processes):
    found = []
    ANSWERED.clear()
    for key, (answer, pid) in share_tasks(square, {x: (x, os.getpid(), pause) for x in numbers}, 2):
        found.append((key, answer))
        ANSWERED.update({pid} - {os.getpid()})
    assert sorted(found) == [(x, x * x) for x in numbers]
    assert len(ANSWERED) == processes - 1


def test_a_worker_that_dies_is_an_error():
    with pytest.raises(WorkerError, match="worker process died"):
        list(share_tasks(die_in_a_worker, dict.fromkeys(WAITS, (os.getpid(),)), jobs=2))
