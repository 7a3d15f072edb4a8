"""The deviation Z on a long Heisenberg chain: how far ⟨Σ SzSz⟩ from |ψ|² is from its true value."""

import numpy as np
from _common import add_comparison_options, compare, panels, parser
from _states import add_state_options, ground_state

options = parser(__doc__, "deviation.png")
add_state_options(options, sites=50, chi=20)
add_comparison_options(options, ranks=[25, 50, 75, 100])
arguments = options.parse_args()

psi, reference = ground_state(arguments)
print(f"{psi} with ⟨Σ SzSz⟩ = {reference:.8f}")


def deviation(probabilities):
    spin, one, sites = np.array([1, 0, -1]), np.ones(3), arguments.sites
    bonds = ([one] * site + [spin, spin] + [one] * (sites - site - 2) for site in range(sites - 1))
    return abs(sum(probabilities.sum(weights) for weights in bonds) - reference)


figure, axes = panels(1)
methods = "single pass", "refined", "default", "direct"
compare(axes, [psi.conj(), psi], arguments, error=deviation, label="deviation Z", methods=methods)
axes.set(title=f"{arguments.sites} sites, χ = {arguments.chi}")
figure.savefig(arguments.plot)
