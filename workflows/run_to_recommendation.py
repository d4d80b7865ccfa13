"""From the demo's run to a choice between policies, and to what is worth finding out first. Writes decision/.

Every cost and weight here is an illustration, and so is the effect of each policy. None is an estimate.
"""

from pathlib import Path

import drinkfit

folder = Path("decision")
run = drinkfit.demo(folder / "run", report=False, overwrite=True)
willingness, discount = 30_000, 0.035  # for a quality-adjusted year of life; and yearly

# The path of the quitting rate that has the highest net benefit, at the means of the priors below.
net_cost = f"2000*A + 25000*delta*A - {willingness}*(N - 0.15*A)"
plan = drinkfit.control(run, "delta=0.1:0.3", net_cost, begin=2020, discount=discount, draws=50)

appraisal = drinkfit.appraise(
    run,
    {"treatment": "delta*2 from 2020 over 3", "prevention": "rho*0.5 from 2020 over 3", "plan": plan.scenario},
    cost="care*A",
    effect="N - loss*A",
    scenario_costs={
        "treatment": "course*(A -> R)",
        "prevention": "2e9 once; 100*D a year",
        "plan": "course*(A -> R)",
    },
    priors={
        "care": "Gamma(mu=2000, sigma=500)",  # a year with a disorder
        "course": "Gamma(mu=25000, sigma=5000)",  # for each person who quits
        "loss": "Beta(mu=0.15, sigma=0.04)",  # of quality of life
    },
    discount=discount,
    willingness=willingness,
    population=235e6,  # about the number aged 12 and over in 2002
)
print(drinkfit.format_table(appraisal.table), *appraisal.notes, sep="\n")
table = appraisal.table.sort_values("cost")
for_paper = table[["scenario", "status"]].assign(
    **{
        "extra cost (billions)": (table["extra_cost"] / 1e9).round(),
        "extra QALYs (millions)": (table["extra_effect"] / 1e6).round(1),
        "ICER": table["icer"].round(-2),
        "P(best)": table["p_best"].round(2),
    }
)
(folder / "ratios.tex").write_text(drinkfit.format_table(for_paper, "latex"), encoding="utf-8")
drinkfit.plot_appraisal(appraisal).savefig(folder / "appraisal.pdf")

values = drinkfit.worth(appraisal)
print(drinkfit.format_table(values.table), values.finding, sep="\n")
drinkfit.plot_worth(values).savefig(folder / "worth.pdf")
