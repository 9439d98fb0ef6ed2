import threading
import time
from functools import partial

import numpy as np
import pytest
from support.network_plants import friction, record

from sysid_lr import _cores, lrest
from sysid_lr._cores import available_cores, side_by_side, unlocked, using_cores


def test_jobs_meet_and_keep_their_order_and_the_callers_error_state():
    meeting = threading.Barrier(3)

    def job(number):
        meeting.wait(30)
        return number, np.geterr()["over"]

    with using_cores(3), np.errstate(over="raise"):
        assert side_by_side([partial(job, number) for number in range(3)]) == [(n, "raise") for n in range(3)]


@pytest.mark.parametrize("cores", [1, 3])
def test_nested_jobs_stay_within_the_cores(cores):
    running, counts = set(), []

    def leaf():
        running.add(threading.get_ident())
        time.sleep(0.002)
        counts.append(len(running))
        running.remove(threading.get_ident())

    with using_cores(cores):
        side_by_side([partial(side_by_side, [leaf] * 6)] * 2)
    assert len(counts) == 12 and max(counts) <= cores


def test_an_error_on_another_thread_reaches_the_caller():
    meeting = threading.Barrier(2)
    with using_cores(2), pytest.raises(ZeroDivisionError):
        side_by_side([partial(meeting.wait, 30), lambda: meeting.wait(30) / 0])


def test_the_environment_limits_the_cores(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    assert available_cores() == 7


@pytest.mark.parametrize("options", [{}, {"Degree": 3}, {"Family": "network", "Units": 2}])
def test_the_model_is_the_same_on_any_number_of_cores(options):
    one, three = (lrest(record(friction, 200), 2, Threads=count, **options) for count in (1, 3))
    assert one.Report.Fit.MSE == three.Report.Fit.MSE and (one.x0 == three.x0).all()


def test_a_callback_runs_on_the_callers_thread():
    threads = set()
    lrest(record(friction, 200), 2, Threads=3, Callback=lambda step: threads.add(threading.get_ident()))
    assert threads == {threading.get_ident()}


def test_threads_take_turns_at_python_and_overlap_in_long_calls(monkeypatch):
    monkeypatch.setattr(_cores, "_LONGEST_WAIT", 30)
    running, counts, meeting = set(), [], threading.Barrier(2)

    def job():
        running.add(threading.get_ident())
        time.sleep(0.01)
        counts.append(len(running))
        running.remove(threading.get_ident())
        unlocked(meeting.wait, 30, size=10**6)

    with using_cores(2):
        side_by_side([job, job])
    assert counts == [1, 1]


def test_a_thread_waits_for_its_turn_while_the_other_gets_on(monkeypatch):
    monkeypatch.setattr(_cores, "_LONGEST_WAIT", 0.2)
    other = threading.Event()

    def busy():
        for _ in range(100):
            time.sleep(0.005)
            unlocked(int)
        return other.is_set()

    with using_cores(2):
        assert side_by_side([busy, other.set]) == [False, None]


def test_a_thread_that_went_on_without_a_turn_takes_turns_again(monkeypatch):
    monkeypatch.setattr(_cores, "_LONGEST_WAIT", 0.2)
    started, answered, steps = threading.Event(), threading.Event(), []

    def stuck_at_first():
        started.wait(30)
        unlocked(int)
        answered.set()
        for _ in range(20):
            time.sleep(0.005)
            unlocked(int)
            steps.append("first")

    def other():
        started.set()
        answered.wait(30)
        unlocked(int)
        steps.append("other")

    with using_cores(2):
        side_by_side([stuck_at_first, other])
    assert steps == ["first"] * 20 + ["other"]


@pytest.mark.parametrize(("long_call", "has_a_turn"), [(0, True), (30, False)])
def test_a_call_gives_up_its_turn_only_if_it_was_long_before(long_call, has_a_turn, monkeypatch):
    monkeypatch.setattr(_cores, "_LONGEST_WAIT", 30)
    monkeypatch.setattr(_cores, "_LONG_CALL", long_call)
    other = threading.Event()
    with using_cores(2):
        unlocked(other.wait, 0)
        call = partial(unlocked, other.wait, 30 if has_a_turn else 0.05)
        assert side_by_side([call, other.set])[0] == has_a_turn


@pytest.mark.parametrize(("size", "has_a_turn"), [(20_000, True), (19_999, False)])
def test_a_call_of_a_new_size_gives_up_its_turn_only_if_it_is_large(size, has_a_turn, monkeypatch):
    monkeypatch.setattr(_cores, "_LONGEST_WAIT", 30)
    other = threading.Event()

    def wait(array, seconds):
        return other.wait(seconds)

    with using_cores(2):
        unlocked(wait, np.empty(1), 0)
        call = partial(unlocked, wait, np.empty(size), 30 if has_a_turn else 0.05)
        assert side_by_side([call, other.set])[0] == has_a_turn
