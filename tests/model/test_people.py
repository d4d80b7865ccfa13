"""Who is a person, on ordinary models of many kinds. All are invented."""

import re

import pytest
import sympy as sp

from drinkfit import DrinkfitWarning, InputError, Model, describe_model, load_model
from drinkfit.model.flows import equations_from
from drinkfit.model.model import BUILTIN_MODELS
from drinkfit.model.parser import names_in


def build(text, drinkers="D", define=None, **more):
    """Make a model of `X' = rate` or flow lines; every other name is a parameter."""
    lines, define = [line.strip() for line in text.split(";")], define or {}
    if "->" in text:
        more["flows"] = lines
        states = [name for line in lines for name in re.findall(r"\w+", line.split(":")[0])]
    else:
        more["equations"] = states = dict(line.split("' = ") for line in lines)
    names = [name for formula in (text.replace("'", " "), *define.values()) for name in names_in(formula)]
    parameters = {name: 0.3 for name in names if name not in {*states, *define, "t"}}
    more.setdefault("states", {name: 0 if name in "ZC" else 0.1 for name in states})
    return Model(parameters=parameters, define=define, drinkers=drinkers.split(), **more)


OPEN = "S' = L - b*S*D/N - mu*S + w*T; D' = b*S*D/N - (mu + d + g)*D; T' = g*D - (mu + w)*T"
MASS = OPEN.replace("/N", "")
SIS = "S' = -b*S*D + g*D; D' = b*S*D - g*D"
N = {"N": "S + D + T"}

# model, definitions, people, states that count them (if not those of the sum), tallies, whether it is settled
KINDS = {
    "counters": (OPEN + "; Z' = d*D; C' = g*D", N, "S + D + T", None, "Z C", True),
    "incidence": (MASS + "; C' = b*S*D", {}, "S + D + T", None, "C", True),
    "costs": (MASS + "; K' = c*g*D + k*T; Y' = exp(-r*t)*D", {}, "S + D + T", None, "K Y", True),
    "dead, no total": (MASS + "; Z' = d*D", {}, "S + D + T", None, "Z", False),
    "all the dead": (MASS + "; Z' = mu*(S + D + T) + d*D", {}, "S + D + T", None, "Z", False),
    "dead in the total": (OPEN + "; Z' = d*D", {"N": "S + D + T + Z"}, "S + D + T + Z", None, "", False),
    "unused total": (MASS + "; Z' = d*D", N, "S + D + T", None, "Z", True),
    "a second total": (OPEN + "; Z' = d*D", N | {"all": "N + Z"}, "S + D + T", None, "Z", True),
    "not a total": (MASS, {"ever": "D + T"}, "S + D + T", None, "", True),
    "treated do not mix": (OPEN, {"N": "S + D"}, "S + D + T", None, "", False),
    "mortal quitters": (MASS + "; Q' = d*D - mu*Q", {}, "S + D + T + Q", None, "Q", True),
    "quitters": ("S' = -b*S*D; D' = b*S*D - g*D; Q' = g*D", {}, "S + D + Q", None, "Q", False),
    "named dead": (SIS + " - d*D; Dead' = d*D", {}, "S + D", None, "Dead", False),
    "abstainers": (MASS + "; A' = p*L - mu*A", {}, "S + D + T + A", None, "A", False),
    "abstainers in N": (OPEN + "; A' = p*L - mu*A", {"N": "S + D + T + A"}, "S + D + T + A", None, "", True),
    "media": (SIS.replace("b*", "b*exp(-M)*") + "; M' = m*D - k*M", {}, "S + D", None, "", False),
    "media, same rate": (SIS.replace("b*", "b*exp(-M)*") + "; M' = g*D - k*M", {}, "S + D", None, "", False),
    "price": (OPEN.replace("b*", "b/P*") + "; P' = k*(p0 + a*D/N - P)", N, "S + D + T", None, "", True),
    "branches": (
        "S' = -b*S*D + p*g*D; D' = b*S*D - g*D; Q' = (1 - p)*g*D - k*Q; K' = c*g*D",
        *({}, "S + D + Q", None, "Q K", True),
    ),
    "numbers": (
        "S' = -0.5*S*D + 0.1*R; D' = 0.5*S*D - 0.2*D; R' = 0.2*D - 0.1*R; C' = 0.2*D",
        {},
        "S + D + R",
        None,
        "C",
        True,
    ),
    "logistic births": ("S' = r*S*(1 - (S + D)/K) - b*S*D; D' = b*S*D - g*D", {}, "S + D", None, "", True),
    "eliminated": ("D' = b*D*(1 - D - R) - g*D; R' = g*D - w*R; C' = g*D", {}, "1", "D R", "C", True),
    "eliminated by name": ("D' = b*D*S/n - g*D", {"S": "n - D"}, "n", "D", "", True),
    "eliminated in counts": ("D' = b*D*(1 - (D + R)/n) - g*D; R' = g*D - w*R", {}, "n", "D R", "", True),
    "recovered eliminated": ("S' = -b*S*D + w*(1 - S - D); D' = b*S*D - g*D", {}, "1", "S D", "", True),
    "total as a state": ("D' = b*D*(P - D)/P - (g + mu + d)*D; P' = L - mu*P - d*D", {}, "P", "D", "", True),
    "multiplied out": ("D' = b*D - b*D^2 - g*D", {}, "1", "D", "", False),
    "limited places": ("S' = -b*S*D + g*D*(1 - D/K); D' = b*S*D - g*D*(1 - D/K)", {}, "S + D", None, "", True),
    "births crowded by N": ("S' = r*(S + D)*(1 - (S + D)/K) - b*S*D; D' = b*S*D - g*D", {}, "S + D", None, "", True),
    "entry crowded by N": ("S' = L*(1 - N/K) - b*S*D/N; D' = b*S*D/N - g*D", {"N": "S + D"}, "S + D", None, "", True),
    "saturated": ("S' = -b*S*D/(1 + S + D); D' = b*S*D/(1 + S + D) - g*D; Q' = g*D", {}, "S + D + Q", None, "Q", False),
    "exit beside recovery": (SIS + " - d*D; Z' = d*D", {}, "S + D", None, "Z", False),
    "a class dropped": ("S' = mu - b*S*D - mu*S; D' = b*S*D - (g + mu)*D", {}, "S + D", None, "", False),
    "minus a share": ("S' = -(1 - u)*b*S*D; D' = (1 - u)*b*S*D - g*D", {}, "S + D", None, "", True),
    "latent eliminated": ("E' = b*D*(1 - E - D) - k*E; D' = k*E - g*D", {}, "1", "E D", "", True),
    "total beside its parts": (OPEN.replace("/N", "/P") + "; P' = L - mu*P - d*D", {}, "S + D + T", None, "", True),
    "total beside some parts": (
        "S' = L - b*S*D/P - mu*S; D' = b*S*D/P - (g + mu)*D; P' = L - mu*P",
        *({}, "P", "S D", "", False),
    ),
    "media, fading like people": (
        MASS.replace("b*", "b/(1 + M)*") + "; M' = m*D - mu*M",
        {},
        "S + D + T",
        None,
        "",
        False,
    ),
    "media of deaths": (MASS.replace("b*", "b/(1 + M)*") + "; M' = d*D - f*M", {}, "S + D + T", None, "", False),
    "lumped exit": ("S' = L - b*S*D - mu*S; D' = b*S*D - k*D; R' = g*D - mu*R", {}, "S + D + R", None, "R", False),
    "no contact": ("D' = a - (a + g)*D", {}, "1", "D", "", False),
    "constant class": (SIS + "; A' = 0", {}, "S + D", None, "A", False),
    "flows": ("S -> D: b*S*D; D -> S: g*D; D ->: d*D; -> Z: d*D; -> C: b*S*D", {}, "S + D", None, "Z C", True),
    "flows to the dead": ("-> S: L; S -> D: b*S*D; S -> Z: mu*S; D -> Z: (mu + d)*D", {}, "S + D", None, "Z", False),
    "emigrants": ("S -> D: b*S*D/N; D -> T: g*D; T -> S: w*T; S -> E: e*S", N, "S + D + T", None, "E", True),
}


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_population_is_inferred(kind, backwards):
    text, define, people, persons, tallies, is_settled = KINDS[kind]
    model = build(";".join(text.split(";")[:: -1 if backwards else 1]), define=define)
    assert model.people == model.expression(people)
    assert set(model.person_states) == set((persons or people.replace("+", " ")).split())
    assert set(model.tallies) == set(tallies.split())
    assert (model.people_note is None) == is_settled
    assert is_settled or 'people = "' in model.people_note
    for rebuilt, rate in zip(equations_from(model.flows, model.states), model.rhs, strict=True):
        assert sp.expand(rebuilt - rate) == 0


@pytest.mark.parametrize("name", BUILTIN_MODELS)
def test_every_state_of_a_built_in_model_is_people(name):
    model = load_model(name)
    assert (model.people, model.person_states) == (model.expression("N"), model.states)
    assert (model.tallies, model.people_note) == ((), None)


def test_a_counter_does_not_take_the_flow_that_it_counts():
    model = build("C' = g*D; K' = c*d*D; Z' = d*D; " + OPEN, define=N)
    ends = {(flow.source, flow.target) for flow in model.flows}
    assert {("D", "T"), (None, "C"), (None, "K"), ("D", "Z")} <= ends
    assert not {("D", "C"), ("D", "K")} & ends


def test_a_declaration_settles_it_and_is_kept():
    model = build(KINDS["quitters"][0], people="S + D")
    assert (model.person_states, model.people_note) == (("S", "D"), None)
    assert Model(**model.to_dict()).with_values({"S": 2}).people == model.expression("S + D")
    assert "people" not in build(SIS).to_dict()
    shares = build(MASS + "; C' = g*D", people=1)
    assert (shares.people, shares.person_states) == (1, ("S", "D", "T"))


def test_the_description_shows_the_population():
    row = describe_model(build(KINDS["dead, no total"][0])).set_index("kind").loc["population"]
    assert (row["formula"], row["value"]) == ("S + D + T", pytest.approx(0.3))
    assert row["doc"].startswith("Not people: Z. Nothing depends on Z. The population is assumed")


def test_an_undeclared_pi_outside_a_wave_is_warned_of(recwarn):
    entries = {"states": {"S": 1}, "define": {"omega": "2*pi/12"}}
    Model(equations={"S": "1 + cos(omega*t) - S"}, **entries)
    Model(equations={"S": "pi - S"}, parameters={"pi": 3}, **entries)
    assert not recwarn.list
    with pytest.warns(DrinkfitWarning, match="pi is not declared.*recruitment"):
        Model(equations={"S": "pi*(1 + sin(2*pi*t)) - S"}, **entries)


def test_values_may_be_the_text_of_the_flag():
    model = load_model("adu2017", values={"phi": 0.25, "S": 2})
    assert load_model("adu2017", values=["phi = 1/4", "S=2"]) == model == model.with_values("phi=0.25")
    with pytest.raises(InputError, match="name=value"):
        model.with_values("phi")


@pytest.mark.parametrize(
    ("people", "message"),
    [
        ("S + X", "unknown name 'X'"),
        (["S", "D"], "formula in quotes"),
        ("S*D", "not a number of people"),
        ("S - D", "not a number of people"),
        (0, "not a number of people"),
        ("S + T", "Add D"),
        ("S", "Add D"),
    ],
)
def test_a_wrong_declaration_is_refused(people, message):
    with pytest.raises(InputError, match=message):
        build(MASS, people=people)
