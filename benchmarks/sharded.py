"""A fit on Dask shards against the local one: agreement, a killed worker, and the cost of a step.

    python benchmarks/sharded.py

It starts two worker processes on 127.0.0.1, and kills one of them.
"""

import logging
import os
import signal
import threading
import time
import warnings
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster

from mlgssm_stats import MLGSSM, datasets

KEYS = {"groups": "series", "time": "time"}
PERIODS, PARTITIONS = 100, 4


def panel(n_series):
    return datasets.make_rotations(n_series, PERIODS, one_angle=True)[0]


def partition(n_series, number):
    """Some periods of every series, so that each shard needs rows from every partition."""
    return panel(n_series).iloc[number::PARTITIONS].stack().rename("y").reset_index()


def models(n_series):
    frame = dd.from_delayed([dask.delayed(partition)(n_series, i) for i in range(PARTITIONS)])
    return MLGSSM(panel(n_series), 3), MLGSSM(frame, 3, **KEYS)


def milliseconds(function, repeats=15):
    function()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return 1000 * np.median(times)


def traffic(client, function):
    """Bytes of the parameters that a worker gets, and of the statistics that a shard returns."""
    run, sizes = client.run, []

    def counted(call, calls, **options):
        answers = run(call, calls, **options)
        back = max(len(answer) for own in answers.values() for answer in own.values())
        sizes.append((len(calls[0][2]), back))
        return answers

    with mock.patch.object(client, "run", counted):
        function()
    return sizes[0]


def compare(title, found, expected):
    gaps = {
        "llf": abs(found.llf - expected.llf),
        "params": (found.params - expected.params).abs().max(),
        "posterior": (found.posterior - expected.posterior).abs().max(axis=None),
    }
    steps = [one.mle_retvals["iterations"] for one in (found, expected)]
    print(f"{title}: llf {found.llf:.3f}, steps {steps}, largest differences:")
    print("   ", ", ".join(f"{name} {gap:.1e}" for name, gap in gaps.items()))


def time_steps(client, start):
    print(f"{'series':>8} {'local ms':>9} {'sharded ms':>11} {'bytes out':>10} {'back':>6}")
    for n_series in (1_000, 10_000, 100_000):
        local, sharded = models(n_series)
        steps = [lambda model=model: model.score(start) for model in (local, sharded)]
        here, there = map(milliseconds, steps)
        out, back = traffic(client, steps[1])
        print(f"{n_series:>8} {here:>9.1f} {there:>11.1f} {out:>10} {back:>6}")


def main():
    start = MLGSSM(datasets.make_rotations(12, 30, rng=1)[0], 3).fit().params
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health pages, on a free port
        silence_logs=logging.ERROR,
    )
    with cluster, Client(cluster) as client:
        time_steps(client, start)
        local, sharded = models(3_000)
        backwards = MLGSSM(panel(3_000).iloc[:, ::-1], 3)
        began = time.perf_counter()
        undisturbed = sharded.fit(start)
        seconds = time.perf_counter() - began
        expected = local.fit(start)
        compare("Sharded against local, from a poor start to the maximum", undisturbed, expected)
        # Rounding alone: the same process, with the series summed in another order.
        compare("Local with the series reversed against local", backwards.fit(start), expected)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # these runs stop short of the maximum
            pair = [model.fit(start, maxiter=20) for model in (sharded, local)]
        compare("Sharded against local, 20 steps from that start", *pair)
        compare("Sharded against local, default search", sharded.fit(), local.fit())

        victim = cluster.workers[0]
        address = victim.worker_address
        threading.Timer(seconds / 3, os.kill, (victim.pid, signal.SIGKILL)).start()
        began = time.perf_counter()
        disturbed = sharded.fit(start)
        print(f"The fit took {seconds:.1f} s, and {time.perf_counter() - began:.1f} s with a kill.")
        assert address not in client.nthreads(), "the fit ended before the kill"
        compare("With a worker killed against without", disturbed, undisturbed)


if __name__ == "__main__":
    main()
