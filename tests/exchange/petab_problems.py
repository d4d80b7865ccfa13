"""Small PEtab problems on one reversible reaction, A <-> B, whose solution is known."""

import libsbml
import numpy as np

YAML = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""
# Columns are parted by | here.
TABLES = {
    "parameters": """parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate
        on|log10|0.01|100|0.8|1
        off|lin|0|10|0.6|1""",
    "conditions": "conditionId\nplain",
    "observables": "observableId|observableFormula|noiseFormula\nseen|A|0.5",
    "measurements": "observableId|simulationConditionId|time|measurement\nseen|plain|0|2.7\nseen|plain|2|1.1",
}


def sbml(forward="cell*dose*on*A", rules=None):
    """A starts at the concentration 2*a0 and B at the amount 1, in a compartment of size 2."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel("reversible")
    cell = model.createCompartment()
    cell.initDefaults()
    cell.setId("cell")
    cell.setSize(2)
    for name in "AB":
        species = model.createSpecies()
        species.initDefaults()
        species.setId(name)
        species.setCompartment("cell")
        species.setInitialAmount(1)
    for name, value in {"on": 5, "off": 5, "dose": 1, "a0": 1.5, **dict.fromkeys(rules or (), 0)}.items():
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setValue(value)
        parameter.setConstant(name not in (rules or ()))
    for name, formula in (rules or {}).items():
        rule = model.createAssignmentRule()
        rule.setVariable(name)
        rule.setMath(libsbml.parseL3Formula(formula))
    assignment = model.createInitialAssignment()
    assignment.setSymbol("A")
    assignment.setMath(libsbml.parseL3Formula("2*a0"))
    for source, target, rate in (("A", "B", forward), ("B", "A", "cell*off*B")):
        reaction = model.createReaction()
        reaction.setId(f"from_{source}")
        reaction.setReversible(False)
        reaction.addReactant(model.getSpecies(source), 1)
        reaction.addProduct(model.getSpecies(target), 1)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(rate))
    return libsbml.writeSBMLToString(document)


def concentrations(time, a=3.0, b=0.5, on=0.8, off=0.6):
    level = (a + b) * off / (on + off)
    found = level + (a - level) * np.exp(-(on + off) * time)
    return found, a + b - found


def write(folder, yaml=YAML, model=None, **tables):
    """Write a problem with some of its files replaced, and return its YAML's path."""
    for name, text in (TABLES | tables).items():
        lines = [line.strip().replace("|", "\t") for line in text.split("\n")]
        (folder / f"{name}.tsv").write_text("\n".join(lines).replace(" OR ", " || ") + "\n", encoding="utf-8")
    (folder / "model.xml").write_text(model or sbml(), encoding="utf-8")
    (folder / "problem.yaml").write_text(yaml, encoding="utf-8")
    return folder / "problem.yaml"


# A problem with every kind of condition, override, noise and prior.
FULL = {
    "parameters": """parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate|objectivePriorType|objectivePriorParameters
        on|log10|0.01|100|0.8|1|parameterScaleNormal|0;0.5
        off|log|0.01|10|0.6|1|laplace|1;2
        strong|log10|0.1|10|2|1
        b0|lin|0|5|0.7|1|logLaplace|0;1
        gain|lin|0.1|5|1.2|1|uniform|0;3
        sd|log10|0.01|10|0.4|1
        weak|lin|||0.25|0
        idle|lin|0|1|0.5|1""",  # noqa: E501
    "conditions": """conditionId|dose|A|B|cell|shift
        plain|||||0
        Plain|strong|4|NaN|3|0.1
        quiet|weak||b0||
        kick|3||1||0.2""",
    "observables": """observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution
        scaled|observableParameter1_scaled*A + shift|noiseParameter1_scaled|lin|normal
        ten|B|noiseParameter1_ten|log10|
        robust|A**2|.1 + sd*robust||laplace
        both|A + 2*B|noiseParameter1_both*(A + 2*B)|log|laplace
        later|B|0.1 + time|log10|laplace""",
    "measurements": """observableId|preequilibrationConditionId|simulationConditionId|time|measurement|observableParameters|noiseParameters
        scaled||plain|0|2.7|1|sd
        scaled||plain|1|2.1|gain|sd
        scaled||plain|1|2.3|gain|sd
        scaled||Plain|1|2.5|2|0.3
        scaled|quiet|kick|0.2|3.3|gain|0.7
        scaled|quiet|kick|inf|0.9|gain|sd
        ten||plain|2|1.9||0.2
        ten|quiet|plain|0|1.2||0.1
        ten||Plain|inf|3||0.3
        robust||Plain|0.5|4
        both|quiet|kick|1|6||0.05
        later||plain|1|1.5
        later||plain|3|2.5""",  # noqa: E501
}


def full_log_likelihood(on=0.8, off=0.6, strong=2.0, b0=0.7, gain=1.2, sd=0.4):
    """Work out that of `FULL` from the specification's formulas."""

    def term(y, mean, width, base=None, laplace=False):
        change = (lambda x: np.log(x) / np.log(base)) if base else (lambda x: x)
        miss = (change(y) - change(mean)) / width
        density = -abs(miss) - np.log(2 * width) if laplace else -(miss**2) / 2 - np.log(2 * np.pi * width**2) / 2
        return density - (np.log(y * np.log(base)) if base else 0)

    rested = concentrations(np.inf, 3, b0, 0.25 * on, off)

    def plain(time):
        return concentrations(time, on=on, off=off)

    def other(time):
        return concentrations(time, 4, 1 / 3, strong * on, off)

    def kick(time):
        return concentrations(time, rested[0], 1, 3 * on, off)

    total = kick(1)[0] + 2 * kick(1)[1]
    return sum(
        [
            term(2.7, plain(0)[0], sd),
            term(2.1, gain * plain(1)[0], sd),
            term(2.3, gain * plain(1)[0], sd),
            term(2.5, 2 * other(1)[0] + 0.1, 0.3),
            term(3.3, gain * kick(0.2)[0] + 0.2, 0.7),
            term(0.9, gain * kick(np.inf)[0] + 0.2, sd),
            term(1.9, plain(2)[1], 0.2, 10),
            term(1.2, rested[1], 0.1, 10),
            term(3, other(np.inf)[1], 0.3, 10),
            term(4, other(0.5)[0] ** 2, 0.1 + sd * other(0.5)[0] ** 2, laplace=True),
            term(6, total, 0.05 * total, np.e, laplace=True),
            term(1.5, plain(1)[1], 1.1, 10, laplace=True),
            term(2.5, plain(3)[1], 3.1, 10, laplace=True),
        ]
    )
