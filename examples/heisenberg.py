"""The probabilities |ψ|² of a Heisenberg ground state, by RSI, cross interpolation and the direct product."""

from _common import add_comparison_options, compare, panels, parser
from _states import add_state_options, ground_state

options = parser(__doc__, "heisenberg.png")
add_state_options(options, sites=20, chi=10)
add_comparison_options(options, ranks=[10, 20, 30, 40, 55])
arguments = options.parse_args()

psi, _ = ground_state(arguments)
print(psi)

figure, (left, right) = panels(2)
left.plot(psi.ranks, marker="o")
left.set(title="ψ", xlabel="bond", ylabel="rank")
left.locator_params(integer=True)
compare(right, [psi.conj(), psi], arguments)
right.set(title="|ψ|²")
figure.savefig(arguments.plot)
