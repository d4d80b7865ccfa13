"""Every name, argument, member, command and flag of every release still stands."""

import json
from pathlib import Path

import pytest
from surface import surface

NOW = surface()


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def breaks(before, now):
    """Return the arguments that would make a call fail or mean something else."""
    names = [name for name, *_ in now]
    lost = [
        name
        for place, (name, kind, is_optional) in enumerate(before)
        if name not in names
        or (kind == "POSITIONAL_OR_KEYWORD" and now[place : place + 1] != [[name, kind, now[names.index(name)][2]]])
        or (is_optional and not now[names.index(name)][2])
    ]
    known = {name for name, *_ in before}
    return lost + [name for name, kind, is_optional in now if not (name in known or is_optional or "VAR_" in kind)]


def test_the_comparison_notices_a_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", False], ["b", "POSITIONAL_OR_KEYWORD", True]
    assert breaks([a], [a, b]) == []
    assert breaks([a, b], [a]) == breaks([a, b], [a, [*b[:2], False]]) == breaks([a], [a, [*b[:2], False]]) == ["b"]
    assert breaks([a, b], [b, a]) == ["a", "b"]


def test_names_and_their_arguments(released):
    assert released["names"].keys() <= NOW["names"].keys()
    assert {name: x for name, before in released["names"].items() if (x := breaks(before, NOW["names"][name]))} == {}


def test_members_and_their_arguments(released):
    for kind, members in released["members"].items():
        assert members.keys() - NOW["members"][kind].keys() == set(), kind
        for name, before in members.items():
            now = NOW["members"][kind][name]
            assert now is None if before is None else breaks(before, now) == [], f"{kind}.{name}"


def test_commands_and_their_flags(released):
    for name, before in released["commands"].items():
        now = NOW["commands"][name]
        assert len(now["arguments"]) >= len(before["arguments"]), name
        assert sum(now["arguments"]) <= sum(before["arguments"]), name
        assert {flag: now["flags"].get(flag) for flag in before["flags"]} == before["flags"], name
        assert not any(own["required"] for flag, own in now["flags"].items() if flag not in before["flags"]), name
