"""Respondents' records to a tidy survey, with standard errors that follow the sample's design."""
