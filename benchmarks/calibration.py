"""Measure the coverage of bands and the size and power of tests, and print Markdown tables.

    python benchmarks/calibration.py [STUDY ...] [--runs 500] [--jobs -1]

Every run has its own seed and is stored when it ends, so the command can be stopped and started
again. Delete the results folder after changing skfunc.
"""

import argparse
from pathlib import Path

import beside_peers
import channels
import defaults
import factorial
import groupings
import hard_cases
import named_methods
import new_curves
import paper
import pipelines
import planning
import random_studies
import real_effects
import real_populations
import refitted
import repeated_measures
import subjects
import summaries
import windows_and_clusters
from runs import Store

STUDIES = {
    "real": real_populations.report,
    "effects": real_effects.report,
    "mice": real_effects.report_mice,
    "quiet": real_populations.report_quiet_places,
    "random": random_studies.report,
    "bands": defaults.bands,
    "limits": defaults.limits,
    "tests": defaults.tests,
    "hard-cases": hard_cases.report,
    "learners": pipelines.report_learners,
    "searches": pipelines.report_searches,
    "refitted": refitted.report,
    "summaries": summaries.report,
    "correlations": repeated_measures.correlations,
    "families": repeated_measures.families,
    "anova": factorial.report_sizes,
    "factorial-bands": factorial.report_bands,
    "anova-power": factorial.report_power,
    "windows": windows_and_clusters.report,
    "spm1d": factorial.report_spm1d,
    "channels": channels.report,
    "groups": groupings.report,
    "power": planning.report,
    "subjects": subjects.report,
    "new-curves": new_curves.report,
    "peers": beside_peers.report,
    "named-bands": named_methods.bands,
    "named-smoothing": named_methods.smoothing,
    "named-tests": named_methods.tests,
    "paper-coverage": paper.coverage,
    "paper-size": paper.size,
    "paper-power": paper.power,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--runs", type=int, default=500, help="runs in each cell")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--results", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    for unknown in set(options.studies) - set(STUDIES):
        parser.error(f"unknown study {unknown!r}")
    store = Store(options.results, options.runs, options.jobs)
    for name in options.studies or STUDIES:
        STUDIES[name](store)


if __name__ == "__main__":
    main()
