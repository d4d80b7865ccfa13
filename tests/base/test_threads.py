import os
import subprocess
import sys

import pytest

from drinkfit.base import threads


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_a_process_that_is_given_one_core_uses_one_thread():
    script = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); from drinkfit.base.threads import *"
    assert subprocess.check_output([sys.executable, "-c", script + "; print(thread_count(None))"]).strip() == b"1"


def test_windows_gets_no_more_processes_than_it_takes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert [threads.process_count(asked) for asked in (8, 200)] == [8, 61]


def test_an_error_halts_the_other_threads():
    def work(item, halt):
        while item and not halt[0]:
            pass
        return 1 / item

    with pytest.raises(ZeroDivisionError):
        threads.threaded(work, range(9), 2)
