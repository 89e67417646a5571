import os
from concurrent.futures import ThreadPoolExecutor

import loky

from yieldplan.parallel import map_on_cores


def test_callers_in_many_threads_share_one_pool():
    def workers(_):
        return set(map_on_cores(lambda _: os.getpid(), range(8)))

    with ThreadPoolExecutor(4) as threads:
        assert len(set().union(*threads.map(workers, range(4)))) <= loky.cpu_count()
