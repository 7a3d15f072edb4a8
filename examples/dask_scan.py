"""A parameter scan of products on Dask's distributed scheduler, checked against the same scan in series.

To leave one machine, give `Client` the address of your own scheduler.
"""

import numpy as np
from _common import gaussian, panels, parser, show, timed
from dask.distributed import Client, LocalCluster

import rsi


def windowed(signal, centre, seed):
    """Return one task's product. With a seed of its own, it does not depend on where or when it runs."""
    rng = np.random.default_rng(seed)
    window = rsi.qtt.from_function(gaussian(centre, 0.02), bits=len(signal.shape), rng=rng)
    return rsi.hadamard(signal, signal, window, rtol=1e-8, rng=rng)


def main():
    options = parser(__doc__, "dask_scan.png")
    options.add_argument("--bits", type=int, default=30, help="the grid has 2**bits points")
    options.add_argument("--tasks", type=int, default=32, help="positions of the window")
    options.add_argument("--workers", type=int, default=2, help="processes")
    arguments = options.parse_args()

    signal = rsi.qtt.from_function(lambda x: np.sin(900 * x) * np.cos(9 * x**2), bits=arguments.bits, rng=0)
    centres, seeds = np.linspace(0.1, 0.9, arguments.tasks), np.random.SeedSequence(0).spawn(arguments.tasks)
    serial, serial_seconds = timed(list, map(windowed, [signal] * arguments.tasks, centres, seeds))

    cluster = LocalCluster(
        n_workers=arguments.workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},  # its health pages too
    )
    with cluster, Client(cluster) as client:
        shared = client.scatter(signal, broadcast=True)  # sent once to each worker, not with each task
        futures = client.map(windowed, [shared] * arguments.tasks, centres, seeds)
        parallel, parallel_seconds = timed(client.gather, futures)

    powers = [[train.sum() / 2**arguments.bits for train in trains] for trains in (serial, parallel)]
    show("centre", "power", "same cores")
    for centre, power, ours, theirs in zip(centres, powers[1], serial, parallel, strict=True):
        show(f"{centre:.3f}", f"{power:.6f}", all(map(np.array_equal, ours.cores, theirs.cores)))
    print(f"{serial_seconds:.1f} s in series, {parallel_seconds:.1f} s on {arguments.workers} workers")

    figure, axes = panels(1)
    axes.plot(centres, powers[0], label="in series")
    axes.plot(centres, powers[1], "o", fillstyle="none", label="on Dask")
    axes.set(xlabel="centre of the window", ylabel="power in the window")
    axes.legend()
    figure.savefig(arguments.plot)


if __name__ == "__main__":  # the workers import this file
    main()
