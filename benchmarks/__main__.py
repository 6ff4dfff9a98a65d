"""Run the benchmarks and print Markdown tables: `python -m benchmarks [topic ...] [--quick]`."""

import argparse
import importlib
import os

from benchmarks.harness import Result, topics

THREAD_LIMITS = ("ZNE_EXP_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS")


def _row(result: Result) -> str:
    floor = ""
    if result.floor is not None:
        floor = f"{result.floor:,.4g}" + ("" if result.ratio >= result.floor else " (missed)")
    ours, peer = (f"{cost:.3g} {result.unit}".strip() for cost in (result.ours, result.peer))
    return f"| {result.name} | {ours} | {result.peer_name} | {peer} | {result.ratio:,.2f} | {floor} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of: {', '.join(topics())} (default: all)")
    parser.add_argument("--quick", action="store_true", help="toy inputs, to check that it runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(topics()):
        parser.error(f"no such topic: {', '.join(sorted(unknown))}")
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))  # One core for us, one for the peer.
    for topic in arguments.topics or topics():
        results = importlib.import_module(f"benchmarks.{topic}").run(arguments.quick)
        print(f"\n## {topic}\n\n| work | zne_exp | peer | peer's cost | ratio | floor |\n{'|---' * 6}|")
        print("\n".join(map(_row, results)), flush=True)


if __name__ == "__main__":
    main()
