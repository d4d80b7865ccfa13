"""Export each built-in model at each preset, validate it with libSBML, and solve it in libRoadRunner too.

    python workflows/benchmark_roadrunner.py [MODEL ...]

The gap is the largest difference in any state or observable from time 0 to 25, as a share of that column's largest
value. The exit status is 1 if a file is invalid, does not come back as the same model, or has a gap above 1e-6.
"""

import sys
import tempfile
from pathlib import Path

import libsbml
import numpy as np
import roadrunner

import drinkfit

END, POINTS = 25, 101


def compare(model: drinkfit.Model, path: Path) -> tuple[int, bool, float]:
    """Return the errors in a model's SBML, whether it reads back the same, and the gap between the two solutions."""
    drinkfit.convert(model, path, overwrite=True)
    document = libsbml.readSBML(str(path))
    document.checkConsistency()
    errors = document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) + document.getNumErrors(libsbml.LIBSBML_SEV_FATAL)
    sbml = document.getModel()
    ids = {element.getName(): element.getId() for element in (*sbml.getListOfSpecies(), *sbml.getListOfParameters())}

    ours = drinkfit.simulate(model, np.linspace(0, END, POINTS), observables=True).drop(columns="time")
    peer = roadrunner.RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-14
    theirs = np.array(peer.simulate(0, END, POINTS, [ids[name] for name in ours]))
    gaps = abs(ours - theirs).max(skipna=False) / abs(ours).max().replace(0, 1)
    return errors, drinkfit.load_model(path) == model, gaps.max(skipna=False)


def main() -> None:
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or drinkfit.list_models()["name"]:
            for preset in drinkfit.load_model(name).presets or [None]:
                errors, is_same, gap = compare(drinkfit.load_model(name, preset=preset), Path(folder, "model.xml"))
                print(f"{name} {preset or ''}: {errors} errors, comes back the same: {is_same}, gap {gap:.1e}")
                failed |= bool(errors) or not is_same or not gap < 1e-6
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
