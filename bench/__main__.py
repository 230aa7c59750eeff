"""Run benchmarks, and print their results as Markdown tables."""

import argparse
import sys

from . import device_readiness, scale, speed
from .report import print_machine

SUITES = {
    suite.__name__: suite
    for suite in (
        speed.gaussian, speed.families, speed.soft, speed.hard, speed.backends,
        device_readiness.scan, device_readiness.counts, scale.pairs, scale.large,
    )
}  # fmt: skip


def main():
    listing = "\n".join(f"  {name:<12}{suite.__doc__}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog=f"suites:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("suites", nargs="*", metavar="suite", help="what to run, or 'all' (default: gaussian)")
    add("--backend", choices=["numpy", "torch", "cupy"], default="numpy")
    add("--device", help="such as cuda:0 or mps")
    add("--dtype", choices=["float64", "float32"], default="float64")
    add("--quick", action="store_true", help="tiny sizes, to check that everything runs")
    add("--no-peers", action="store_true")
    add("--limit", type=float, default=120, help="seconds allowed to a peer (default: 120)")
    add("--adelie-python", default=sys.executable, help="the interpreter that has adelie")
    add("--data", help="the folder of public data sets")
    add("--out", default="bench/out", help="where figures go")
    arguments = parser.parse_args()
    names = list(SUITES) if arguments.suites == ["all"] else arguments.suites or ["gaussian"]
    if unknown := set(names) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")
    if arguments.backend == "numpy" and arguments.device not in (None, "cpu"):
        parser.error("--device needs --backend torch or cupy")
    print_machine()
    for name in names:
        SUITES[name](arguments)


if __name__ == "__main__":
    main()
