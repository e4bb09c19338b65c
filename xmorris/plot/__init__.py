"""Pictures of designs, effects and results, on Matplotlib."""
