import os
import subprocess
import sys
from pathlib import Path

import pytest

import drinkfit

EXAMPLES = Path(__file__).parent.parent / "workflows" / "examples"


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
