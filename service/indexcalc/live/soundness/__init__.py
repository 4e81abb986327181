"""Decides whether the inputs of each live level are sound. `level_reasons.Soundness` is the entry point."""
