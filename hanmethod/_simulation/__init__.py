"""Expensive models: the cache of runs, the journal, and ask and tell."""
