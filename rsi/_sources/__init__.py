"""The tensors that a sweep interpolates: products, maps and black boxes."""
