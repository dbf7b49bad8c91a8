"""The command line."""

import argparse
import sys
from pathlib import Path

from benchmarks.harness import Settings
from benchmarks.runner import run
from benchmarks.topics import BENCHMARKS

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measure dsmodel beside its peers, on one thread, and print a Markdown table. "
        "The exit status is 1 if a benchmark fails to run; a missed target only shows in the table.",
    )
    parser.add_argument("names", nargs="*", help="benchmarks or groups (default: all)")
    parser.add_argument("--list", action="store_true", help="list the benchmarks and stop")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the public instances; see docs/benchmarks.md")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="another N gives fresh instances")
    parser.add_argument("--quick", action="store_true", help="few instances, for tuning")
    parser.add_argument("--verbose", action="store_true", help="print each instance on standard error")
    parser.add_argument("--runs", type=int, metavar="N", help="runs per point in the paper's experiments")
    parser.add_argument(
        "--images", type=Path, metavar="FOLDER", help="for plots (default: docs/images; none with --quick)"
    )
    return parser


def main() -> int:
    parser = make_parser()
    args = parser.parse_args()
    known = {label for each in BENCHMARKS for label in each.labels}
    if unknown := sorted(set(args.names) - known):
        parser.error(f"no benchmark or group is named {', '.join(unknown)}; --list shows the names")
    if args.data is not None and not args.data.is_dir():
        parser.error(f"--data: {args.data} is not a folder")
    if args.seed < 0:
        parser.error("--seed must be 0 or more")
    if args.runs is not None and args.runs < 1:
        parser.error("--runs must be 1 or more")

    chosen = [each for each in BENCHMARKS if not args.names or each.labels & set(args.names)]
    if args.list:
        for each in chosen:
            print(f"{each.group:<13}{each.name:<21}{each.summary}{' (needs --data)' * each.needs_data}")
        return 0
    images = args.images or (None if args.quick else IMAGES)
    return run(chosen, Settings(args.data, args.seed, args.quick, args.verbose, args.runs, images))


if __name__ == "__main__":
    sys.exit(main())
