import subprocess
import sys
from pathlib import Path

# In a new process, since threadpoolctl remembers which thread set a limit first.
OVERLAPPING = """
import threading
from threadpoolctl import threadpool_info, threadpool_limits
from skfunc._numerics.threads import one_blas_thread
from tests.helpers import overlap

def show():
    print({pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})

setter = threading.Thread(target=threadpool_limits, args=(2, "blas"))
setter.start()
setter.join()
with overlap(one_blas_thread, show):
    show()
    with threadpool_limits(1, "blas"):
        show()
"""


def test_overlapping_threads_give_back_the_threads_and_the_control_of_blas():
    command, root = [sys.executable, "-c", OVERLAPPING], Path(__file__).parents[2]
    assert subprocess.check_output(command, cwd=root, text=True).split() == ["{1}", "{2}", "{1}"]
