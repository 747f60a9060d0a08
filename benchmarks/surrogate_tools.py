"""What the surrogates' benchmarks share."""

import argparse
import logging
import math
import time

SEEDS = {"validation": 7_000, "test": 9_000}
"""Of the generated sounds and simulated units. The shipped weights were trained from seed 0."""


def arguments(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("music")
    parser.add_argument("folders", nargs="*", help="with none, only the speed is measured")
    parser.add_argument("--weights", help="a folder that 'benchqa train' wrote to")
    parser.add_argument("--split", choices=SEEDS, default="test", help="make choices on validation alone")
    logging.getLogger("benchqa.metrics").setLevel(logging.ERROR)  # some sounds pass a model's range
    return parser.parse_args()


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row("---", *["---:"] * (len(cells) - 1))


def least_cpu_s(*calls, repeats=6):
    """Return each call's least CPU time. They take turns, so that other load falls on all alike."""
    least = [math.inf] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            start = time.process_time()
            call()
            least[index] = min(least[index], time.process_time() - start)
    return least
