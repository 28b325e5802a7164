"""Try a range of seeds, print whatever is wrong, and exit with 1 if anything is."""

import os
import sys
from argparse import ArgumentParser
from collections import Counter
from importlib import import_module

from .supervisor import hunt

parser = ArgumentParser(prog="python -m tests.hunt", description=__doc__)
parser.add_argument("kind", choices=["models", "mutants"])
parser.add_argument("first", type=int, help="the first seed")
parser.add_argument("count", type=int, nargs="?", default=1, help="how many seeds; default: 1")
parser.add_argument("--log", default=os.devnull, help="a file that gains a line for each seed")
parser.add_argument("--seconds", type=float, default=60, help="of CPU, after which a case has hung")
options = parser.parse_args()

kind, outcomes, found = import_module(f".{options.kind}", __package__), Counter(), False
seeds = range(options.first, options.first + options.count)
with open(options.log, "a", buffering=1) as log:
    for seed, outcome, wrong, seconds in hunt(kind.examine, seeds, options.seconds):
        outcomes[outcome] += 1
        print(options.kind, seed, f"{seconds:.2f}", outcome, file=log)
        if wrong:
            found = True
            print(f"=== seed {seed}: {outcome}\n{kind.show(seed)}\n{wrong}", flush=True)
print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
sys.exit(found)
