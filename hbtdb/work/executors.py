"""Where fits run: in this process, on local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, NamedTuple

from hbtdb.errors import HbtdbError, UsageError


class Workers(NamedTuple):
    submit: Callable[..., Any]
    """Returns an object with `result()`."""
    ahead: int
    """How many devices may be under way while the oldest is awaited."""


def _at_once(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(function(*arguments))
    except HbtdbError as error:
        future.set_exception(error)
    return future


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does, however that ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler:
        with _cluster(scheduler) as found:
            yield found
    elif jobs == 1:
        yield Workers(_at_once, 0)
    else:
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
        try:
            yield Workers(pool.submit, 2 * jobs)
        except BrokenProcessPool:
            raise HbtdbError(
                "a worker process died; finished devices are kept, and the same command goes on from there"
            ) from None
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise HbtdbError("--scheduler needs the extra `cluster`: pip install '.[cluster]' in hbtdb's folder") from None
    from concurrent.futures import CancelledError

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"'{address}' is not a scheduler's address; write it like tcp://HOST:8786 ({error})") from None
    except OSError:
        raise HbtdbError(f"no Dask scheduler answers at {address}; start one with `dask scheduler`") from None
    try:
        threads = sum(client.nthreads().values())
        yield Workers(lambda *call: client.submit(*call, pure=False), 2 * max(threads, 4))
    except (KilledWorker, CancelledError, ImportError, OSError) as error:
        raise HbtdbError(
            f"the cluster failed ({type(error).__name__}); its workers need this version of hbtdb. "
            "Finished devices are kept, and the same command goes on from there"
        ) from None
    finally:
        client.close()
