"""The command line: arguments and printing only."""

from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command and returns its exit status."""
    try:
        from memdp_storm.cli.run import run  # here, so that even the earliest Ctrl-C shows no traceback

        return run(argv)
    except KeyboardInterrupt:
        return 130
