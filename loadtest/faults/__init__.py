"""The fault run: a live day on three brokers and two calculators, with one mishap after another."""
