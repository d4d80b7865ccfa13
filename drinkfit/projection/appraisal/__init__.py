"""Costs and effects of scenarios, the choice between them, and the value of information."""
