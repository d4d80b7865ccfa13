"""How a solve ends."""

OK = 0
INVALID_START = 1
STEP_TOO_SMALL = 2
TOO_MANY_STEPS = 3
STIFF = 4  # between the two methods only; never the status of a finished solve

REASONS = {
    INVALID_START: "an initial value is negative or not a number. Check the values that set it",
    STEP_TOO_SMALL: "the solution grows without bound or a rate is not a number there. "
    "Check the signs, and any division, log or power of a state that can reach 0",
    TOO_MANY_STEPS: "the step limit was reached. Raise max_steps, or check the rates and their units",
}
