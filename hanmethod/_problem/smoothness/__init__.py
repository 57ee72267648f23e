"""What the model looks like near a point: one measurement, which every rule reads."""
