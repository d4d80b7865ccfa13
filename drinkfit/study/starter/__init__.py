"""A commented study file to start from, given a model and a survey."""
