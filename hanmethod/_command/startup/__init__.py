"""The folder that the command puts on PYTHONPATH. Nothing imports it as a package."""
