"""The time for f₁f₂, f₁f₂² and f₁²f₂² of two Gaussians. More factors slow only the direct product."""

import numpy as np
from _common import METHODS, gaussian, panels, parser, relative_error, show, timed

import rsi

options = parser(__doc__, "many_factors.png")
options.add_argument("--bits", type=int, default=25, help="the grid has 2**bits points")
options.add_argument("--chi", type=int, default=10, help="rank of the factors")
options.add_argument("--rank", type=int, default=15, help="rank of the products")
options.add_argument("--limit", type=int, default=1000, help="skip direct products above this rank")
arguments = options.parse_args()

first, second = gaussian(0.4, 0.15), gaussian(0.6, 0.15)
f1, f2 = (rsi.qtt.from_function(f, arguments.bits, max_rank=arguments.chi, rng=0) for f in (first, second))
products = {"f₁f₂": (1, 1), "f₁f₂²": (1, 2), "f₁²f₂²": (2, 2)}
seconds = {name: [] for name in METHODS}
for method in METHODS.values():
    method(f1, f2, max_rank=arguments.rank, rng=0)  # compile the kernels outside the timings

show("product", "method", "error", "seconds")
for label, (m, n) in products.items():
    exact = rsi.qtt.from_function(
        lambda x, m=m, n=n: first(x) ** m * second(x) ** n, arguments.bits, max_rank=20, rng=0
    )
    for name, method in METHODS.items():
        if name == "direct" and arguments.chi ** (m + n) > arguments.limit:
            seconds[name].append(np.nan)
            show(label, name, "skipped", "skipped")
            continue
        result, time = timed(method, *[f1] * m, *[f2] * n, max_rank=arguments.rank, rng=0)
        seconds[name].append(time)
        show(label, name, relative_error(result, exact), f"{time:.3f}")

figure, axes = panels(1)
for position, (name, times) in enumerate(seconds.items()):
    axes.bar(np.arange(3) + (position - 2) / 6, times, width=1 / 6, label=name, log=True)
axes.set(xticks=range(3), xticklabels=products, ylabel="seconds")
figure.legend(loc="outside upper center", ncols=3)
figure.savefig(arguments.plot)
