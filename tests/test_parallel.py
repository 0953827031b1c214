import threading

from gsbcli.log import is_silenced, silenced
from gsbcli.parallel import in_threads


def test_work_inside_a_worker_stays_on_its_thread_and_keeps_the_callers_context():
    def inner(number):
        return number, threading.get_ident(), is_silenced()

    def outer(_):
        return list(in_threads(inner, range(3), 2)) == [(n, threading.get_ident(), True) for n in range(3)]

    with silenced():
        assert list(in_threads(outer, range(4), 2)) == [True] * 4
