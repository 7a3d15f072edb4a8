"""Array helpers, scaling, checks and progress: what every layer above the backends shares."""
