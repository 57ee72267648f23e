"""When a run ends, and at which point."""
