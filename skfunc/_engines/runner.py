"""Running replicates in batches, in parallel, with a progress bar."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.utils import check_random_state
from tqdm.auto import tqdm

from skfunc import _tuning as tuning
from skfunc._input.parameters import MIN_RESAMPLES
from skfunc._numerics.arrays import Array
from skfunc._numerics.threads import one_blas_thread
from skfunc._numerics.workers import current_workers, working
from skfunc._warnings import report

Result = TypeVar("Result")

#: Batches that each worker gets between two moves of the progress bar, if it cannot move sooner.
_BATCHES_PER_ROUND = 8


def seed_from(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31 - 1))


def run_batches(
    job: Callable[[range], Result], count: int, batch_size: int, label: str, threads: bool = True
) -> list[Result]:
    """Run `job` on consecutive batches, whose size must not depend on the workers."""
    batches = [range(count)[start : start + batch_size] for start in range(0, count, batch_size)]
    workers, results = current_workers(), []
    bar = tqdm(total=count, desc=label, unit="replicate", disable=not workers.verbose)
    with bar, one_blas_thread():
        done = _in_order(job, batches, workers.resolved, "threads" if threads else None)
        try:
            for result, batch in zip(done, batches, strict=True):
                results.append(result)
                bar.update(len(batch))
        except BaseException as error:
            # Told of an interrupt, joblib cancels its tasks without complaining of them.
            done.throw(error)
    return results


def _in_order(
    job: Callable[[range], Result], batches: list[range], n_jobs: int, prefer: str | None
) -> Generator[Result, None, None]:
    task = delayed(_on_one_thread)
    try:
        streaming = Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # Some backends, such as "multiprocessing", return only whole lists.
        streaming = None
    if streaming is not None:
        yield from streaming(task(job, batch) for batch in batches)
        return
    size = _BATCHES_PER_ROUND * effective_n_jobs(n_jobs)
    with Parallel(n_jobs, prefer=prefer) as parallel:
        for start in range(0, len(batches), size):
            yield from parallel(task(job, batch) for batch in batches[start : start + size])


def _on_one_thread(job: Callable[[range], Result], batch: range) -> Result:
    with working(n_jobs=1, verbose=False):
        return job(batch)


def usable(replicates: Array) -> Array:
    """Leave out the replicates that could not be fitted, and say so if they are many."""
    lost = np.isnan(replicates).reshape(len(replicates), -1).any(axis=1)
    report_losses(int(lost.sum()), len(replicates))
    return replicates[~lost] if lost.any() else replicates


def report_losses(n_lost: int, n_resamples: int, cause: str = "") -> None:
    message = (
        f"{n_lost} of {n_resamples} replicates could not be fitted or evaluated and are left out, "
        "usually because a resample lost a rare level."
        + (f" The first error was: {cause}" if cause else "")
    )
    remedy = (
        "Merge rare levels, or use WildBootstrap (in a test, method='wild'), which keeps every "
        "subject."
    )
    if n_lost and n_resamples - n_lost < MIN_RESAMPLES:
        raise ValueError(f"{message} {remedy}")
    if n_lost > tuning.TOLERATED_LOSS * n_resamples:
        report("lost_replicates", message, remedy)
