"""Recompute the papers' printed claims, and write their figures and tables to papers/."""

import drinkfit

ledger = drinkfit.reproduce(out="papers")
print(ledger.groupby(["paper", "verdict"]).size().unstack(fill_value=0))
print(drinkfit.format_table(ledger[ledger["verdict"] == "differs"].drop(columns="verdict")))
