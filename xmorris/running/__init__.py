"""Running a model over a design."""
