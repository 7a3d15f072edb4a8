"""Products of the paper's pairs of functions: Gaussians ever further apart, a spike, and oscillations."""

import numpy as np
from _common import add_comparison_options, compare, gaussian, panels, parser, sample

import rsi

PAIRS = {
    "gaussians": (gaussian(0.4, 0.15), gaussian(0.6, 0.15)),
    "apart": (gaussian(0.25, 0.15), gaussian(0.75, 0.15)),
    "far-apart": (gaussian(0.1, 0.15), gaussian(0.9, 0.15)),
    "spike": (gaussian(0.49, 0.01), gaussian(0.51, 0.01)),
    "oscillatory": (
        lambda x: np.cos(1024 * x) * np.exp(-(x**2)) + 4 * np.exp(x) - 3 * x**2 + 10 * x,
        lambda x: np.sin(1024 * x) * (np.exp(x**2) + 5 * x + 2) - 4 * x,
    ),
}
ZOOMS = {"spike": (0.44, 0.56), "oscillatory": (0.5, 0.55)}

options = parser(__doc__, "function_pairs.png")
options.add_argument("--pairs", nargs="+", choices=PAIRS, default=list(PAIRS), help="which to multiply")
options.add_argument("--bits", type=int, default=25, help="the grid has 2**bits points")
add_comparison_options(options, ranks=[4, 6, 8, 10, 12, 15])
arguments = options.parse_args()

figure, axes = panels(len(arguments.pairs), rows=2)
for name, (top, bottom) in zip(arguments.pairs, axes.reshape(2, -1).T, strict=True):
    print(name)
    f1, f2 = (rsi.qtt.from_function(f, bits=arguments.bits, max_rank=10, rng=0) for f in PAIRS[name])
    product = rsi.hadamard(f1, f2, rng=0)
    for label, train in {"f₁f₂": product, "f₁": f1, "f₂": f2}.items():
        top.plot(*sample(train, 14), label=label, linewidth=1)
    top.set(title=name, xlabel="x", xlim=ZOOMS.get(name, (0, 1)))
    top.legend()
    compare(bottom, [f1, f2], arguments)
figure.savefig(arguments.plot)
