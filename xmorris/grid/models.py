"""The table of models' names, under the path that programs know it by."""

from ..description.profiles import HABITS, Habit

__all__ = ["HABITS", "Habit"]
