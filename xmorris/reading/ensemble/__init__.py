"""Open the files of a study as lazy responses."""

from .opening import open_ensemble

__all__ = ["open_ensemble"]
