"""Calls to the user's functions: their order, their budget and their workers."""
