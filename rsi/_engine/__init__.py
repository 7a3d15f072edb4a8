"""Products, maps and black boxes by interpolation.

Read `sweep`, `iteration` and `policy` first: one sweep, the loop around it, and the table of decisions.
`refinement` and `single_pass` are the two methods that the loop runs, and `routes` picks one.

A *pass* is any run of `sweep` along the chain, on a sketch or on true entries. Three records describe
one: a `Sweep` holds its cores and pivots, a `Pass` adds its direction and the next columns, and a `Swept`
adds the finished train. All errors are relative to the Frobenius norm of the tensor. The manual's "How it
works" defines the other terms.

Where a threshold's comment gives no measurement or derivation, its value is a round number that was found
by trial on the tests and on `tests/stress.py`. That holds for `_sources` and `_error` too.
"""
