import threading

import pytest

from indexcalc.model import progress
from indexcalc.service.runtime.job_queue import JobQueue


def started(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def test_work_waits_for_the_work_before_it_even_if_that_fails():
    jobs, order, others = JobQueue(600), [], []

    def failing():
        others.append(started(jobs.run, order.append, "second"))
        others[0].join(0.2)
        order.append("first")
        raise OSError

    with pytest.raises(OSError):
        jobs.run(failing)
    others[0].join(30)
    assert order == ["first", "second"]


def test_work_that_hangs_loses_its_turn():
    jobs, hanging, freed = JobQueue(0.05), threading.Event(), threading.Event()
    thread = started(jobs.run, lambda: hanging.set() or freed.wait())
    hanging.wait()
    assert jobs.run(thread.is_alive)
    freed.set()
    thread.join(30)
    assert not jobs.run(thread.is_alive)


def test_long_work_gives_way_when_it_tells_of_progress():
    jobs, order = JobQueue(600), []

    def files():
        close = started(jobs.run, order.append, "close")
        close.join(0.2)
        order.append("first file")
        while close.is_alive():
            progress.report("Writing")
        order.append("last file")

    jobs.run_yielding(files)
    assert order == ["first file", "close", "last file"]
