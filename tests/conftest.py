import _thread
import contextlib
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import drinkfit

EXAMPLES = Path(__file__).parent.parent / "workflows" / "examples"
os.environ["DRINKFIT_PATIENCE"] = "inf"  # so that no output depends on the speed of the machine


@pytest.fixture(scope="session")
def examples():
    return EXAMPLES


@pytest.fixture(scope="session")
def relapse():
    return drinkfit.load_model(EXAMPLES / "relapse.toml")


@pytest.fixture(scope="session")
def example_run():
    return drinkfit.fit(EXAMPLES / "relapse_study.toml", seed=1, progress=False)


@pytest.fixture
def command(tmp_path):
    def run(*arguments, **environment):
        line = [sys.executable, "-m", "drinkfit", *map(str, arguments)]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, encoding="utf-8", env=os.environ | environment)

    return run


@pytest.fixture
def expect_interrupt():
    """Press Ctrl-C until a block ends by it: the handler may have been replaced, or one press swallowed."""
    done = threading.Event()

    def press():
        pause = 0.5
        while not done.wait(pause):
            _thread.interrupt_main()
            pause = 10

    def handle(*_):
        if not done.is_set():
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def expect():
        before, thread = signal.signal(signal.SIGINT, handle), threading.Thread(target=press)
        try:
            with pytest.raises(KeyboardInterrupt):
                thread.start()
                yield
        finally:
            done.set()
            thread.join()
            signal.signal(signal.SIGINT, before or signal.default_int_handler)

    return expect
