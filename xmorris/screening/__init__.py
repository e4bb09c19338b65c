"""Decisions from effects and results."""
