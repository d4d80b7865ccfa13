import pytest

import drinkfit


@pytest.fixture(scope="session")
def outbreak():
    return drinkfit.Model(
        time_unit="day",
        flows=["S -> I: beta*S*I/N", "I -> R: gamma*I"],
        states={"S": "N - 5", "I": 5, "R": 0},
        parameters={"N": 5000, "beta": 0.4, "gamma": 0.15},
        drinkers=["I"],
    )
