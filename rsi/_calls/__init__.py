"""The functions that users call: they check their arguments, and hand the work to the layers below."""
