"""Live levels, in float64: a state machine driven by ticks and by the time it is given."""
