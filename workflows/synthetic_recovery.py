"""Fit each built-in model to a synthetic survey of itself, and set the estimates beside the true values."""

import drinkfit

ESTIMATED = {
    "sanchez2007": (None, ["beta", "phi", "rho"]),
    "bhunu2012": (None, ["beta", "rho", "gamma"]),
    "adu2017": ("table2", ["alpha", "phi"]),
    "sandow2023": ("table2", ["beta1", "theta", "alpha1"]),
}

for name, (preset, parameters) in ESTIMATED.items():
    model = drinkfit.load_model(name, preset=preset)
    truth = {parameter: model.parameters[parameter] for parameter in parameters} | {"R0": drinkfit.r0(model)}
    study = drinkfit.Study(
        model=model,
        data=drinkfit.synth(model, "1:25", start=0, seed=1),
        start=0,
        observe={observable: observable for observable in model.observables},
        # Each prior is centred on twice the truth, so that the data have to correct it.
        priors={parameter: f"LogNormal(log({2 * truth[parameter]}), 1)" for parameter in parameters},
    )
    run = drinkfit.fit(study, seed=1, progress=False)
    table = run.summary[["parameter", "mean", "lower", "upper"]].assign(truth=run.summary["parameter"].map(truth))
    print(name, drinkfit.format_table(table.merge(drinkfit.check(run).verdicts[["parameter", "verdict"]])), sep="\n")
