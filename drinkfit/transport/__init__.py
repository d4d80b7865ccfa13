"""Learned maps from a standard normal to a posterior, and Markov chains that move through them."""
