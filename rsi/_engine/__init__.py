"""Products, maps and black boxes by interpolation.

Read `sweep`, `iteration` and `policy` first: one sweep, the loop around it, and the table of decisions.
`refinement` and `single_pass` are the two methods that the loop runs, and `routes` picks one.

A *pass* is any run of `sweep` along the chain, on a sketch or on true entries. All errors are relative
to the Frobenius norm of the tensor. The manual's "How it works" defines the other terms.
"""
