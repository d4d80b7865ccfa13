"""Small SBML files, made from a few words each."""

import libsbml
import pytest


def _math(text):
    tree = libsbml.parseL3Formula(text)
    assert tree is not None, libsbml.getLastParseL3Error()
    return tree


def _set(element, **attributes):
    for name, value in attributes.items():
        assert getattr(element, "set" + name[0].upper() + name[1:])(value) == 0, name
    return element


def document_of(*, species=(), parameters=(), compartments=(), reactions=(), functions=(), level=(3, 2), **rules):
    """Species are amounts or attributes, in the compartment c. A reaction is (changes, law, local parameters).

    The `rules` are `assign`, `rate` and `initial`, each a table of formulas.
    """
    document = libsbml.SBMLDocument(*level)
    model = _set(document.createModel(), id="m")
    ruled = {*rules.get("assign", ()), *rules.get("rate", ())}
    for sid, body in dict(functions).items():
        _set(model.createFunctionDefinition(), id=sid, math=_math(body))
    for sid, size in {"c": 1, **dict(compartments)}.items():
        _set(model.createCompartment(), id=sid, constant=sid not in ruled, size=size)
    for sid, given in dict(species).items():
        usual = {"compartment": "c", "hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
        _set(model.createSpecies(), id=sid, **usual | (given if isinstance(given, dict) else {"initialAmount": given}))
    for sid, value in dict(parameters).items():
        _set(model.createParameter(), id=sid, constant=sid not in ruled, **({} if value is None else {"value": value}))
    for sid, (changes, law, *local) in dict(reactions).items():
        reaction = _set(model.createReaction(), id=sid, reversible=False)
        reaction.setFast(False)
        for name, change in changes.items():
            reference = reaction.createProduct() if change > 0 else reaction.createReactant()
            _set(reference, species=name, stoichiometry=abs(change), id=f"{sid}_{name}")
            reference.setConstant(f"{sid}_{name}" not in ruled)
        law = _set(reaction.createKineticLaw(), math=_math(law))
        for name, value in (local[0] if local else {}).items():
            _set(law.createLocalParameter() if level[0] == 3 else law.createParameter(), id=name, value=value)
    for kind, create in (("assign", model.createAssignmentRule), ("rate", model.createRateRule)):
        for sid, formula in rules.get(kind, {}).items():
            _set(create(), variable=sid, math=_math(formula))
    for sid, formula in rules.get("initial", {}).items():
        _set(model.createInitialAssignment(), symbol=sid, math=_math(formula))
    return document


@pytest.fixture
def sbml(tmp_path):
    """Write the file of `document_of`, after `edit` has had its model, and return the path."""

    def write(edit=None, **parts):
        document = document_of(**parts)
        if edit:
            edit(document.getModel())
        (tmp_path / "m.xml").write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
        return tmp_path / "m.xml"

    return write
