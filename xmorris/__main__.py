"""Let ``python -m xmorris`` stand for the ``xmorris`` command."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="xmorris")
