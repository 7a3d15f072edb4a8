"""The methods: the sweep, the sketched pass, refinement and the exact route."""
