"""Step 4: how far to go along p."""
