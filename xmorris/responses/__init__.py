"""The outputs of runs, matched to the runs of their design."""
