"""Treats changes of symbol and attributes. `ReferenceData` looks those up by date, so no stage is needed."""

from indexcalc.closing.treatments.night_state import Treatment

TREATMENTS = {"rename": Treatment(), "classify": Treatment()}
