"""What the caller of a product, a map or a black box has chosen, checked once."""
