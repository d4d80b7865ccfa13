"""Interventions: what they would change, and how large they must be."""
