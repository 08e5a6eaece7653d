"""Measures Sealgate on loopback, and prints Markdown tables of medians with their ranges."""

import argparse
import sys
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from benches import machine, scale, sign_in, sp
from benches.report import say

PARTS = {
    part.__name__: part
    for part in (
        sign_in.peers,
        sign_in.footprint,
        sign_in.endurance,
        sign_in.variants,
        sign_in.passwords,
        scale.scale,
        scale.cleanup,
        scale.metadata,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="parts:\n"
        + "".join(f"  {name:11}{part.__doc__}\n" for name, part in PARTS.items())
        + "\nSEALGATE_BIN names a program to measure, in place of a release build.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them by default")
    parser.add_argument("--seconds", type=float, default=3, help="the length of a run (3)")
    parser.add_argument("--repeats", type=int, default=7, help="runs for each figure (7)")
    parser.add_argument("--users", type=int, default=100_000, help="the size of scale (100000)")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(unknown)}")

    say(f"{machine.description()}\n")
    with TemporaryDirectory(prefix="sealgate-bench.") as name:
        keys = sp.KeyPair.generate(Path(name))
        plan = sign_in.Plan(Path(name), keys, options.seconds, options.repeats, options.users)
        for part in options.parts or PARTS:
            with redirect_stdout(StringIO()) as log:
                try:
                    PARTS[part](plan)
                except Exception:
                    print(log.getvalue()[-4000:], file=sys.stderr)
                    raise


main()
