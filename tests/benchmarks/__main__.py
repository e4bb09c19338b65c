"""Run xmorris beside its peers: ``python -m tests.benchmarks [CASE ...]``, on an idle machine."""

import argparse
import tempfile
from pathlib import Path

from tests.benchmarks import (
    in_memory,
    input_files,
    long_tables,
    model_output,
    on_disk,
    overheads,
    pictures,
    reductions,
    terabytes,
)

CASES = {
    case.__name__: case
    for case in (
        *(in_memory.intervals, in_memory.points, in_memory.moments),
        *(on_disk.files, on_disk.scaling, on_disk.budget, pictures.pictures),
        *model_output.CASES,
        reductions.reductions,
        long_tables.long_table,
        *(overheads.selection, overheads.startup, overheads.first_call, overheads.running),
        *(in_memory.growth, in_memory.jaxgsa, terabytes.graph, input_files.preparing),
    )
}


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--folder", help="where to write up to 20 GB of temporary files")
    parser.add_argument("--keep", action="store_true", help="keep and reuse the files in --folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    if arguments.keep and not arguments.folder:
        parser.error("--keep needs --folder")
    print("| Case | xmorris | Beside | Ratio | Target |\n|---|---|---|---|---|")
    for name in arguments.cases or CASES:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            for row in CASES[name](Path(arguments.folder if arguments.keep else folder)):
                print(row, flush=True)


if __name__ == "__main__":
    main()
