"""``python -m binstat`` is the command ``binstat``."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="binstat")
