"""ReLU of a function, by the paper's single sketched pass and by the default, which sees true entries."""

import numpy as np
from _common import add_comparison_options, panels, parser, sample, show

import rsi

METHODS = {"single pass": {"sketch": "gaussian", "refine": False}, "default": {}}

options = parser(__doc__, "relu.png")
options.add_argument("--bits", type=int, default=25, help="the grid has 2**bits points")
add_comparison_options(options, ranks=[5, 10, 15, 20, 25, 35])
arguments = options.parse_args()


def relu(values):
    return np.maximum(values, 0)


f = rsi.qtt.from_function(
    lambda x: np.sin(40 * x) * np.exp(-x) + 0.5 * np.cos(13 * x**2), arguments.bits, max_rank=10, rng=0
)
exact = relu(rsi.qtt.to_array(f))


def error(**keywords):
    result = rsi.elementwise(relu, f, **keywords)
    return np.linalg.norm(rsi.qtt.to_array(result) - exact) / np.linalg.norm(exact)


show("rank", *METHODS)
errors = []
for rank in arguments.ranks:
    runs = [
        [error(max_rank=rank, rng=seed, **how) for how in METHODS.values()] for seed in range(arguments.seeds)
    ]
    errors.append(np.median(runs, axis=0))
    show(rank, *errors[-1])

figure, (left, right) = panels(2)
left.plot(*sample(f), ":", label="f")
left.plot(*sample(rsi.elementwise(relu, f, max_rank=arguments.ranks[-1], rng=0)), label="ReLU(f)")
left.set(xlabel="x")
left.legend()
right.semilogy(arguments.ranks, errors, marker="o", label=list(METHODS))
right.set(xlabel="rank of the result", ylabel="relative error")
right.legend()
figure.savefig(arguments.plot)
