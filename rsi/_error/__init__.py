"""Where a result is wrong, and by how much: sampling laws, the estimate and the search for peaks."""
