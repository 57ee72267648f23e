"""Helpers that know nothing about optimisation."""
