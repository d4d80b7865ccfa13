"""The README, the manual, the scripts and the notebooks, run as a reader would. `make examples` selects these."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = [
    path for path in sorted((ROOT / "workflows").glob("*.py")) if not re.match("benchmark|calibration", path.name)
]

pytestmark = pytest.mark.examples


def run(folder, *line):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_examples_run(page, tmp_path):
    """A block whose first line is a comment with a file's name is saved as that file."""
    for folder in ("data", "workflows/examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        if name := re.match(r"[#%] (\w+\.(?:toml|tex))\n", text):
            (tmp_path / name[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            run(tmp_path, sys.executable, "-c", text)
        elif language == "sh":
            skipped = ("make ", "pip ", "dask ", *(() if shutil.which("pdflatex") else ("pdflatex ",)))
            run(tmp_path, "sh", "-ec", "\n".join(line for line in text.split("\n") if not line.startswith(skipped)))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_a_script_runs_on_the_public_api(script, tmp_path):
    assert "from drinkfit" not in script.read_text("utf-8")
    assert run(tmp_path, sys.executable, script)


@pytest.mark.parametrize("path", sorted((ROOT / "workflows" / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_and_shows_its_results(path):
    book = nbclient.execute(nbformat.read(path, 4), cwd=path.parent, timeout=600)
    shown = [output["data"] for cell in book.cells for output in cell.get("outputs", []) if "data" in output]
    assert any("text/html" in data for data in shown)
    assert all("image/png" in data for data in shown if data.get("text/plain", "").startswith("<Figure"))
