"""Is contagion needed at all? `uptake` with and without its social terms, on the bundled survey and a synthetic one."""

import drinkfit

MODEL = drinkfit.load_model("uptake")
SOCIAL = {"beta": 0, "kappa": 0}


def ask(title, data, observe):
    both = drinkfit.Study(model=MODEL, data=data, observe=observe)
    alone = drinkfit.Study(model=MODEL, data=data, observe=observe, fixed=SOCIAL)
    studies = {"spontaneous and social": both, "spontaneous only": alone}
    table = drinkfit.compare({name: drinkfit.fit(study, seed=1, progress=False) for name, study in studies.items()})
    print(title, drinkfit.format_table(table), sep="\n")

    evidence = table.set_index("run")["log_marginal_likelihood"]
    factor = evidence["spontaneous and social"] - evidence["spontaneous only"]
    verdict = "is needed" if factor > 3 else "is not needed" if factor < -3 else "is neither needed nor ruled out"
    print(f"The log Bayes factor for social uptake is {factor:.1f}, so it {verdict}.\n")


# People with a disorder stand in for hazardous drinkers, which is an assumption.
errors = {"extra_error": 0, "drift": "LogNormal(interval=(0.004, 0.064))"}
observe = {"drank": {"model": "prevalence", **errors}, "disorder": {"model": "hazardous", **errors}}
ask("The United States, 2002-2019", drinkfit.demo_study().survey, observe)

# Prevalence can show contagion where it takes off from a low level, as spontaneous uptake cannot speed up.
spreading = MODEL.with_values({"alpha": 0.002, "beta": 0.4, "m0": 0.02, "h0": 0.002, "f0": 0.002})
survey = drinkfit.synth(spreading, "0:20:2", observe="prevalence", n=2000, seed=1)
ask("A synthetic survey in which drinking spreads", survey, {"prevalence": "prevalence"})
