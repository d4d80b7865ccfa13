import numpy as np
import pytest

import drinkfit
from drinkfit import DrinkfitWarning, InputError, SolveError


@pytest.mark.parametrize(
    ("method", "order", "step"), [("euler", 1, 0.1), ("nsfd", 1, 0.1), ("sandow", 1, 0.1), ("rk4", 4, 0.25)]
)
def test_each_method_has_its_order(method, order, step):
    coarse, fine = drinkfit.compare_steps("sandow2023", "0:20:1", [step, step / 2], methods=[method], preset="table2")[
        "error"
    ]
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)


def test_nsfd_stays_positive_conserves_and_settles_where_euler_fails():
    states = drinkfit.simulate("sanchez2007", "0:20000:50", method="nsfd", step=50).iloc[:, 1:]
    assert states.min(axis=None) >= 0
    np.testing.assert_allclose(
        drinkfit.simulate("sanchez2007", "0:500:50", method="nsfd").iloc[:, 1:].sum(axis=1), 2500
    )
    np.testing.assert_allclose(states.iloc[-1], drinkfit.analyze("sanchez2007").equilibria[-1].vector, rtol=1e-8)
    with pytest.warns(DrinkfitWarning, match="negative"):
        drinkfit.simulate("adu2017", [0, 3], method="euler", step=3)


def test_a_time_between_steps_does_not_move_the_grid():
    plain, with_extra = (drinkfit.simulate("adu2017", times, method="rk4", step=0.5) for times in ([0, 2], [0, 0.7, 2]))
    assert plain.iloc[-1].equals(with_extra.iloc[-1])
    np.testing.assert_allclose(with_extra.iloc[1], drinkfit.simulate("adu2017", [0, 0.7]).iloc[1], rtol=1e-3)


def test_one_step_of_scheme_8():
    def phi(rate):
        return (1 - np.exp(-2 * rate)) / rate

    P = (630 + phi(0.065) * 65) / (1 + phi(0.065) * (0.065 + (0.02 * 250 + 0.01 * 100) / 1000))
    M = (250 + 0.01 * phi(0.2051) * 100 * P / 1000) / (1 + phi(0.2051) * (0.2051 - 0.02 * P / 1000))
    H = (100 + 0.14 * phi(0.088) * M) / (1 + 0.088 * phi(0.088))
    C = (20 + 0.02 * phi(0.068) * H) / (1 + 0.068 * phi(0.068))
    R = phi(0.0652) * (0.001 * H + 0.0001 * M + 0.001 * C) / (1 + 0.0652 * phi(0.0652))
    np.testing.assert_allclose(
        drinkfit.simulate("sandow2023", [0, 2], method="sandow").iloc[1, 1:], [P, M, H, C, R], 1e-12
    )


def test_scheme_8_says_when_its_denominator_turns_negative():
    near_free = {"N0": 65 / 4.6e-5, "m0": 1e-9, "h0": 0, "c0": 0}
    assert drinkfit.simulate("sandow2023", [0, 14], method="sandow", preset="table2", values=near_free)["M"][1] > 0
    with pytest.raises(SolveError, match="denominator"):
        drinkfit.simulate("sandow2023", [0, 16], method="sandow", preset="table2", values=near_free)
    with pytest.raises(InputError, match="Use nsfd"):
        drinkfit.simulate("adu2017", [0, 1], method="sandow")
