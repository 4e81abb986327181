"""Decides whether the inputs of each live level are sound. `verdict.Soundness` is the one way in."""
