"""The workers and progress bars of the request in hand, for long loops deep inside it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from joblib import Parallel, effective_n_jobs
from tqdm.auto import tqdm

from skfunc._numerics.sharing import sharing
from skfunc._numerics.threads import one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Seconds before a step that is usually quick shows its progress.
PATIENCE = 1.0
#: Results that each thread may have waiting, which bounds their memory.
_AHEAD = 2
_MOST_THREADS = 8


class Workers(NamedTuple):
    n_jobs: int | None = 1
    verbose: bool = False

    @property
    def resolved(self) -> int:
        # Asked to prefer threads, joblib would forget the n_jobs of a `parallel_config`.
        return Parallel().n_jobs if self.n_jobs is None else self.n_jobs


_CURRENT = ContextVar[Workers]("workers")


def current_workers() -> Workers:
    return _CURRENT.get(Workers())


@contextmanager
def working(n_jobs: int | None, verbose: bool) -> Iterator[None]:
    """Serve one request, with BLAS on one thread."""
    token = _CURRENT.set(Workers(n_jobs, verbose))
    try:
        with one_blas_thread(), sharing():
            yield
    finally:
        _CURRENT.reset(token)


def with_progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    if not current_workers().verbose:
        return items
    return tqdm(items, label, total, leave=False, unit="step", delay=PATIENCE)


def on_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield each item's result in order. Whatever joblib's backend, the data stay in place."""
    n_threads = 1 if len(items) < 2 else effective_n_jobs(current_workers().resolved)
    n_threads = min(n_threads, _MOST_THREADS)
    if n_threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        waiting = deque(pool.submit(work, item) for item in items[: _AHEAD * n_threads])
        for item in items[_AHEAD * n_threads :]:
            yield waiting.popleft().result()
            waiting.append(pool.submit(work, item))
        yield from (future.result() for future in waiting)
