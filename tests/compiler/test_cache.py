import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from drinkfit import DrinkfitWarning
from drinkfit.compiler import cache, linking, sources


def test_the_cache_is_reused_and_survives_damage_and_edits(command, tmp_path):
    def final(rate, cache=tmp_path / "cache"):
        (tmp_path / "m.toml").write_text(f'flows = ["D ->: {rate}*D"]\n[states]\nD = 1\n')
        result = command("simulate", "m.toml", "--times", "0,1", "--format", "csv", DRINKFIT_CACHE=str(cache))
        return float(result.stdout.split(",")[-1])

    def entries():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").iterdir()}

    with ThreadPoolExecutor(2) as pool:  # two processes fill an empty cache at once
        (tmp_path / "m.toml").write_text('flows = ["D ->: 1*D"]\n[states]\nD = 1\n')
        line = "simulate", "m.toml", "--times", "0,1", "--format", "csv"
        for result in pool.map(lambda _: command(*line, DRINKFIT_CACHE=str(tmp_path / "cache")), range(2)):
            assert float(result.stdout.split(",")[-1]) == pytest.approx(np.exp(-1))
    first = entries()
    assert final(1) == pytest.approx(np.exp(-1))
    assert entries() == first
    smallest = min(first, key=lambda path: path.stat().st_size)
    smallest.write_bytes(smallest.read_bytes()[:-500] + bytes(500))
    assert final(1) == pytest.approx(np.exp(-1))
    assert final(2) == pytest.approx(np.exp(-2))
    assert final(2, cache=tmp_path / "m.toml" / "unusable") == pytest.approx(np.exp(-2))


def test_an_upgraded_compiler_does_not_find_the_old_entries(monkeypatch):
    before = cache._entry("drinkfit.solve.radau.any", ())
    for library in (cache.numba, cache.llvmlite, cache.np, cache.sympy):
        with monkeypatch.context() as patch:
            patch.setattr(library, "__version__", "99")
            assert cache._entry("drinkfit.solve.radau.any", ()) != before


def test_an_edit_to_whatever_compiled_code_imports_changes_its_entry(tmp_path):
    shutil.copytree(sources.PACKAGE, tmp_path / "drinkfit", ignore=shutil.ignore_patterns("__pycache__"))

    def identity_after_editing(name):
        with (tmp_path / "drinkfit" / name).open("a") as file:
            file.write("# edited\n")
        script = "from drinkfit.compiler.sources import *; print(source_id('drinkfit.posterior.kernel'))"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip()

    assert identity_after_editing("figures/style.py") == sources.source_id("drinkfit.posterior.kernel")
    edited = "posterior/kernel.py", "study/joint_likelihoods.py", "solve/stepping.py", "compiler/pointers.py"
    assert len({sources.source_id("drinkfit.posterior.kernel"), *map(identity_after_editing, edited)}) == 5


def test_a_module_that_is_gone_has_no_identity():
    with pytest.raises(FileNotFoundError):
        sources.source_id("drinkfit.inference.kernel")


def test_a_second_compiler_that_fails_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(linking, "cores", lambda: 2)
    with pytest.warns(DrinkfitWarning, match="second process failed: TypeError"), linking.alongside(os.path.join):
        pass
