"""Calculates live levels in float64, as a state machine driven by ticks and by the time it is given."""
