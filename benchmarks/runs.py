"""Seeded simulation runs that are stored as they finish, so that a stopped command resumes."""

import json
import re
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

#: One run: takes its random stream and returns named numbers.
Run = Callable[[np.random.Generator], dict[str, float]]


def _numbered(run: Run, cell: str | None, number: int) -> dict[str, float]:
    seed = number if cell is None else [zlib.crc32(cell.encode()), number]
    values = run(np.random.default_rng(seed))
    return {"run": number} | {name: float(value) for name, value in values.items()}


class Store:
    def __init__(self, folder: Path, n_runs: int, n_jobs: int) -> None:
        self.folder, self.n_runs, self.n_jobs = folder, n_runs, n_jobs

    def results(
        self, cell: str, run: Run, multiple: float = 1, seed_by_number: bool = False
    ) -> pd.DataFrame:
        """Return a row for each run of the cell, making those that are not stored yet.

        Each cell has its own seeds, unless `seed_by_number` makes a run's number its seed.
        """
        numbers = range(max(1, round(multiple * self.n_runs)))
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / (re.sub(r"[^\w.]+", "-", cell) + ".jsonl")
        lines = path.read_text().splitlines() if path.exists() else []
        # An interrupt may have cut the last line short.
        records = {
            record["run"]: record for record in (json.loads(x) for x in lines if x.endswith("}"))
        }
        missing = [number for number in numbers if number not in records]
        if missing:
            jobs = (
                delayed(_numbered)(run, None if seed_by_number else cell, number)
                for number in missing
            )
            finished = Parallel(self.n_jobs, return_as="generator")(jobs)
            with path.open("a") as file:
                for record in tqdm(finished, desc=cell, total=len(missing), mininterval=5):
                    records[record["run"]] = record
                    print("\n" + json.dumps(record), end="", file=file, flush=True)
        return pd.DataFrame([records[number] for number in numbers])


def with_error(values: pd.Series) -> str:
    """Format a mean with its Monte Carlo standard error."""
    return f"{values.mean():.3f} ± {values.sem():.3f}"


def means_of(runs: pd.DataFrame) -> dict[str, str]:
    return {name: f"{value:.3f}" for name, value in runs.drop(columns="run").mean().items()}


def print_table(title: str, rows: list[dict[str, object]]) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    print(f"\n### {title}\n")
    for line in lines:
        print("| " + " | ".join(map(str, line)) + " |", flush=True)
