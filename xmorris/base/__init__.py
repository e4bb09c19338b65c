"""Errors, checks, seeds, progress bars and safe access to files. Nothing here knows of Morris."""
