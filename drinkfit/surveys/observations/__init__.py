"""A reshaped table as one labelled record for each observation."""
