"""Merge the files of `gsb validate --times T --noises X --seeds 1 --seed S` into one validation file."""

import argparse
import sys
from pathlib import Path

import gsbcli


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pieces", nargs="+", type=Path)
    parser.add_argument("-o", "--output", required=True, type=Path)
    parser.add_argument(
        "--noise", type=float, help="the level that the verdicts are for (default: the first)"
    )
    arguments = parser.parse_args()
    try:
        if arguments.output.resolve() in [path.resolve() for path in arguments.pieces]:
            raise gsbcli.UsageError(f"The output {arguments.output} is also an input. Pick another name.")
        pieces = [gsbcli.load(path) for path in arguments.pieces]
        merged = gsbcli.merge_validations(pieces, noise=arguments.noise)
        gsbcli.save(merged, arguments.output)
    except gsbcli.GsbError as error:
        sys.exit(f"Error: {error}")
    print(arguments.output)


if __name__ == "__main__":
    main()
