"""Decides whether the inputs of each live level are sound. `result.Soundness` is the one way in."""
