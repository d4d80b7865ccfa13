"""The commands that choose between scenarios, and that value information."""

from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

import drinkfit
from drinkfit.cli.common import Changes, Format, Group, Output, Plot, Preset, Seed, chosen, draw, show, tell

SourceName = Annotated[str, Argument(metavar="RUN|MODEL", help="A run folder; or a model or study, at fixed values.")]


class AppraisalFlags(NamedTuple):
    """The keywords of `appraise`."""

    scenario: Annotated[
        list[str] | None, Option(metavar="NAME:CHANGES", help="As in 'treat: phi*2 from 2020 over 5'; repeatable.")
    ] = None
    cost: Annotated[
        str | None, Option(metavar="FORMULA", help="The cost in a unit of time, as in '1200*D + 300*(D -> R)'.")
    ] = None
    effect: Annotated[
        str | None, Option(metavar="FORMULA", help="The effect, of which more is better: 'N - 0.2*D', or '-D'.")
    ] = None
    discount: Annotated[
        str | None, Option(metavar="RATE", help="As in 0.035; yearly, if the model states its time_unit. Default: 0.")
    ] = None
    until: Annotated[
        str | None, Option(metavar="TIME", help="The end, a number or a date. Default: 20 units of time on.")
    ] = None
    willingness: Annotated[float | None, Option(help="The willingness to pay for a unit of effect.")] = None
    scenario_cost: Annotated[
        list[str] | None,
        Option(metavar="NAME:COSTS", help="As in 'treat: 2e6 once; 5e5 a year; 300*(D -> R)'; repeatable."),
    ] = None
    prior: Annotated[
        list[str] | None,
        Option(metavar="NAME=PRIOR", help="Of a cost or weight, as in 'c=Gamma(mu=1200, sigma=300)'; repeatable."),
    ] = None
    effect_discount: Annotated[str | None, Option(metavar="RATE", help="For effects. Default: as for costs.")] = None
    population: Annotated[float | None, Option(help="People at the start, to scale the totals to.")] = None
    draws: Annotated[int, Option(help="Draws to use, at most.")] = 4000
    group: Group = None
    start: Annotated[float | None, Option(help="When a model's initial values hold. Default: 0.")] = None
    preset: Preset = None
    changes: Changes = None
    seed: Seed = 0

    def keywords(self) -> dict[str, Any]:
        """Return the flags under the function's names."""
        repeated = {"scenario": "scenarios", "scenario_cost": "scenario_costs", "prior": "priors", "changes": "values"}
        return {repeated.get(name, name): x or None if name in repeated else x for name, x in self._asdict().items()}


APPRAISAL = AppraisalFlags()


def appraise(
    source: SourceName,
    flags: AppraisalFlags = APPRAISAL,
    table: Annotated[str, Option(help="ratios, intervals, acceptability, or draws.")] = "ratios",
    plot: Plot = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Compare scenarios by their discounted costs and effects."""
    attribute = chosen(table, {"ratios": "table", **{name: name for name in ("intervals", "acceptability", "draws")}})
    result = drinkfit.appraise(source, **flags.keywords())
    show(getattr(result, attribute), format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_appraisal(result), plot)


def worth(
    source: SourceName,
    flags: AppraisalFlags = APPRAISAL,
    parameter: Annotated[
        list[str] | None, Option(metavar="NAMES", help="One to value, or a group such as 'beta, rho'; repeatable.")
    ] = None,
    series: Annotated[
        list[str] | None, Option(metavar="NAME", help="What a new wave measures, or a share such as R/N; repeatable.")
    ] = None,
    size: Annotated[
        list[float] | None, Option(metavar="N", help="The wave's sample; repeatable. Default: as the latest.")
    ] = None,
    time: Annotated[
        list[str] | None, Option("--time", metavar="TIME", help="When the wave ends; repeatable. Default: when due.")
    ] = None,
    table: Annotated[str, Option(help="values, or waves with identify's advice.")] = "values",
    plot: Plot = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Find what learning a parameter, or one more survey wave, is worth to a choice."""
    attribute = chosen(table, {"values": "table", "waves": "waves"})
    result = drinkfit.worth(
        source,
        parameters=parameter or None,
        series=series or None,
        sizes=size or None,
        times=time or None,
        **flags.keywords(),
    )
    show(getattr(result, attribute), format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_worth(result), plot)
