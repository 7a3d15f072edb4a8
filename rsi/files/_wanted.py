"""The two things that can be read from a file, and what each format calls them."""

from typing import NamedTuple


class Wanted(NamedTuple):
    noun: str
    function: str
    itensor_type: str
    matlab_class: str
    npz_format: str


STATE = Wanted("state", "rsi.load", "MPS", "tt_tensor", "rsi-tt")
OPERATOR = Wanted("operator", "rsi.load_operator", "MPO", "tt_matrix", "rsi-tt-operator")
