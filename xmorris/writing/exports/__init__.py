"""Results and designs in the forms that other programs take."""

from .csv_files import run_lines, write_csv, write_runs
from .frames import to_pandas
from .moose import write_json
from .salib import to_salib

__all__ = ["run_lines", "to_pandas", "to_salib", "write_csv", "write_json", "write_runs"]
