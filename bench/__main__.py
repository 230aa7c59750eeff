"""Run benchmarks, and print their results as Markdown tables."""

import argparse
import sys

from . import accuracy, against, awkward, gpu, levels, many, panel, real, scale, scanning, speed
from .card.suite import device
from .figures import figures
from .findings import findings, findings_in_a_locus, findings_in_genotypes, findings_speed
from .large.suites import cluster, growth, large, middle
from .one_method import agreement, growing_rows
from .paper import real_data, simulations, soft
from .report import print_machine
from .uncertainty import comparisons, intervals

GROUPS = {
    "suite": [
        real.real,
        real.together,
        real.bounds,
        accuracy.untuned_accuracy,
        accuracy.suite_accuracy,
        accuracy.single_precision,
        panel.panel,
        many.responses,
        many.himalaya,
    ],
    "speed": [
        speed.gaussian,
        speed.families,
        speed.many_rows,
        speed.soft,
        speed.ridge,
        speed.hard,
        speed.backends,
        awkward.awkward,
        scanning.scan,
        scale.pairs,
        scale.storage,
        scale.plink,
    ],
    "one_method": [agreement, growing_rows],
    "discovery": [findings, findings_in_a_locus, findings_in_genotypes, findings_speed],
    "pair_levels": [levels.levels_by_law, levels.levels_of_flat_columns, levels.shuffled_pairs],
    "uncertainty": [intervals, comparisons],
    "gpu": [gpu.projection, device],
    "large_problems": [middle, large, growth, cluster],
    "paper": [
        soft.accuracy,
        levels.levels,
        simulations.simulations,
        simulations.sensitivity,
        real_data.soil,
        real_data.riboflavin,
    ],
    "pages": [figures],
    "against": [
        against.hard_against,
        against.middle_against,
        against.real_against,
        against.suite_against,
        against.cut_against,
        against.large_against,
    ],
}
CHOICES = GROUPS | {suite.__name__: [suite] for group in GROUPS.values() for suite in group}


def main(command_line=None):
    listing = "\n".join(
        f"{name}, which runs:\n" + "".join(f"  {s.__name__:<18}{s.__doc__}\n" for s in group)
        for name, group in GROUPS.items()
    )
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog=listing,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("suites", nargs="*", metavar="suite", help="a group or suite below (default: gaussian)")
    add("--backend", choices=["numpy", "torch", "cupy"], default="numpy")
    add("--device", help="such as cuda:0 or mps")
    add("--dtype", choices=["float64", "float32"], default="float64")
    add("--quick", action="store_true", help="tiny sizes, to check that everything runs")
    add("--no-peers", action="store_true")
    add(
        "--limit",
        type=float,
        default=120,
        help="seconds for a peer or a case (default: 120)",
    )
    add("--adelie-python", default=sys.executable, help="the interpreter that has adelie")
    add("--data", help="the folder of public data sets")
    add("--sets", nargs="+", metavar="NAME", help="only these real sets or large problems")
    add(
        "--screenings",
        nargs="+",
        choices=real.SCREENINGS,
        default=real.SCREENINGS,
        help="only these, in the suites that compare screenings",
    )
    add("--commit", default="HEAD", help="what the group 'against' is timed beside")
    add("--out", default="bench/out", help="where figures and the large problems' sources go")
    arguments = parser.parse_args(command_line)
    if unknown := set(arguments.suites) - set(CHOICES):
        parser.error(f"unknown suite {unknown.pop()!r}; choose from {', '.join(CHOICES)}")
    if arguments.backend == "numpy" and arguments.device not in (None, "cpu"):
        parser.error("--device needs --backend torch or cupy")
    print_machine()
    for name in arguments.suites or ["gaussian"]:
        for suite in CHOICES[name]:
            suite(arguments)


if __name__ == "__main__":
    main()
