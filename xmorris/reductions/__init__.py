"""Reduce the runs to means, totals and scores. Responses go in, and responses come out."""
