"""`load_operator`, on complex operators that are not symmetric."""

import io
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import rsi
from rsi._train import with_layout
from tests.files.itensor import typed, write_operator, write_state
from tests.files.test_matlab import fields, instance
from tests.interop.reference import assert_same, normal, random_cores, random_operator

CORES = random_operator((3, 3, 1, 3), (3, 3, 1, 3))  # with bonds of the sites' size


@pytest.fixture
def path(tmp_path):
    return tmp_path / "operator"


@pytest.mark.parametrize(
    "options", [{}, {"sparse": True}, {"outer_links": True}, {"levels": (2, 0)}, {"levels": (2, 1)}], ids=str
)
@pytest.mark.parametrize(
    "cores", [CORES, random_operator([2], [2]), random_operator([1, 2], [1, 2])], ids=len
)
def test_itensor(path, cores, options):
    with h5py.File(path, "w") as file:
        write_operator(file, "runs/H", cores, **options)
        write_state(file, "psi", random_cores())
    np.testing.assert_equal(rsi.load_operator(path), cores)
    with rsi.accuracy(max_rank=1):
        np.testing.assert_equal(rsi.load_operator(io.BytesIO(path.read_bytes()), group="runs/H"), cores)


def periodic(file):
    operator = write_operator(file, "H", [np.ones((2, 2, 2, 2))] * 3, outer_links=True)
    for index in operator["MPO[3]/inds"].values():
        if isinstance(index, h5py.Group) and index["id"][()] == 3:
            index["id"][()], index["tags/tags"][()] = 0, b"Link,l=0"


@pytest.mark.parametrize(
    ("fill", "group", "message"),
    [
        (
            lambda file: [write_operator(file, name, CORES) for name in "HU"],
            None,
            "several operators.*'H', 'U'",
        ),
        (lambda file: write_state(file, "psi", random_cores()), None, r"only states, which rsi\.load reads"),
        (lambda file: write_state(file, "psi", random_cores()), "psi", "'psi' is a state, not an MPO"),
        (
            lambda file: write_operator(file, "H", CORES, levels=(0, 0)),
            None,
            "prime levels",
        ),
        (lambda file: write_operator(file, "H", CORES[1:], outer_links=True), None, "segments"),
        (lambda file: write_operator(file, "H", [np.nan * CORES[0], *CORES[1:]]), None, "NaN"),
        (lambda file: write_operator(file, "H", CORES).pop("MPO[4]"), None, "damaged"),
        (lambda file: typed(file, "H", "InfiniteMPO"), None, "infinite"),
        (lambda file: file.update(core_0=CORES[0]), None, r"\(left, out, in, right\)"),
        (periodic, None, "periodic"),
    ],
)
def test_hdf5_refusals(path, fill, group, message):
    with h5py.File(path, "w") as file:
        fill(file)
    with pytest.raises(ValueError, match=f"operator: .*{message}"):
        rsi.load_operator(path, group=group)


def tt_matrix(matrix, rows, columns, kind=instance):
    """By the toolbox's definition: in column-major order, site k holds row k and then column k."""
    count = len(rows)
    paired = matrix.reshape(*rows, *columns, order="F").transpose(
        np.arange(2 * count).reshape(2, -1).T.ravel()
    )
    train = rsi.TensorTrain.from_dense(paired.reshape(np.multiply(rows, columns), order="F"))
    values = {"tt": kind(fields(train.cores)), "n": np.uint8(rows), "m": np.array(columns, float)}
    return values if kind is dict else instance(values, "tt_matrix")


@pytest.mark.parametrize("kind", [instance, dict])
@pytest.mark.parametrize("compressed", [False, True])
def test_tt_matrix(path, kind, compressed):
    rng, rows, columns = np.random.default_rng(0), (2, 3, 4), (3, 3, 2)
    matrix, vector = normal(rng, (24, 18), complex), normal(rng, 18)
    x = instance(fields(rsi.TensorTrain.from_dense(vector.reshape(columns, order="F")).cores))
    variables = {"A": tt_matrix(matrix, rows, columns, kind), "x": x}
    savemat(path, variables, appendmat=False, do_compression=compressed)
    product = rsi.apply(rsi.load_operator(path), rsi.load(path))
    assert_same(product.to_dense().ravel("F"), matrix @ vector, 1e-10)
    with pytest.raises(ValueError, match=r"'x' is a tt_tensor, not a tt_matrix.*'A'.*rsi\.load$"):
        rsi.load_operator(path, group="x")
    with pytest.raises(ValueError, match="above the limit"):
        rsi.load_operator(path, max_bytes=1000)


@pytest.mark.parametrize("change", [{"n": [2, 3]}, {"m": [2]}, {"m": [2, 1.5]}, {"n": "ab"}, {"tt": 1}])
def test_a_tt_matrix_whose_sizes_do_not_fit(path, change):
    savemat(path, {"A": tt_matrix(np.eye(4), (2, 2), (2, 2), dict) | change}, appendmat=False)
    with pytest.raises(ValueError, match="do not describe an operator"):
        rsi.load_operator(path)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("sizes", [((2, 3, 1), (3, 2, 2)), ((2,), (3,))])
def test_a_saved_operator_comes_back_exactly(path, sizes, dtype):
    cores = [
        (core if dtype is np.complex128 else core.real).astype(dtype) for core in random_operator(*sizes)
    ]
    for given in rsi.Operator(cores), cores:
        rsi.save(path, given)
        loaded = rsi.load_operator(path)
        assert isinstance(loaded, list)
        for found, core in zip(loaded, cores, strict=True):
            np.testing.assert_array_equal(found, core, strict=True)


def test_a_saved_operator_keeps_its_factor(path):
    train = rsi.TensorTrain.random((2, 3), 2, rng=0)
    rsi.save(path, 3j * rsi.Operator.diag(train))
    assert_same(rsi.Operator(rsi.load_operator(path)).to_dense(), np.diag(3j * train.to_dense().ravel()))


def test_a_saved_operator_keeps_its_layout(path):
    field = with_layout(rsi.TensorTrain.random((2, 4), 2, rng=0), (((0, 1),), ((1, 0), (0, 0))))
    plain = rsi.TensorTrain(field.cores)
    rsi.save(path, rsi.Operator.diag(field))
    rsi.save(path, rsi.load_operator(path))
    assert rsi.apply(rsi.load_operator(path), plain).layout == field.layout
    assert (rsi.Operator(rsi.load_operator(path)) @ plain).layout == field.layout


def test_an_operator_of_version_1_stays_readable():
    """The file is never to be written anew: it stands for those that users keep."""
    expected = [np.arange(12).reshape(1, 2, 3, 2) + 0.5j, np.arange(8).reshape(2, 2, 2, 1) - 0.25j]
    np.testing.assert_equal(rsi.load_operator(Path(__file__).with_name("operator_1.npz")), expected)


def test_each_reader_names_the_other(path):
    rsi.save(path, CORES)
    with pytest.raises(ValueError, match=r"holds no state, but the operator that rsi\.load_operator reads"):
        rsi.load(path)
    with pytest.raises(ValueError, match="above the limit"):
        rsi.load_operator(path, max_bytes=100)
    rsi.save(path, random_cores())
    with pytest.raises(ValueError, match=r"holds no operator, but the state that rsi\.load reads"):
        rsi.load_operator(path)


@pytest.mark.parametrize("kind", ["HDF5", "npz"])
def test_numbered_operators_are_not_offered_as_states(path, kind):
    def store(**series):
        arrays = {f"{name}{k}": core for name, cores in series.items() for k, core in enumerate(cores)}
        with h5py.File(path, "w") if kind == "HDF5" else path.open("wb") as file:
            file.update(arrays) if kind == "HDF5" else np.savez(file, **arrays)

    store(h_a=CORES, psi_a=random_cores())
    np.testing.assert_equal(rsi.load(path).cores, random_cores())
    for read in rsi.load, rsi.load_operator:
        with pytest.raises(ValueError, match=r"arrays.*yourself.*\(left, out, in, right\)"):
            read(path, group="h_a")
    store(h_a=CORES, phi=random_cores(), psi=random_cores())
    for group in None, "chi":
        with pytest.raises(ValueError, match=r"from 'p[hs]i', 'p[hs]i'$"):
            rsi.load(path, group=group)


@pytest.mark.parametrize(("kind", "read"), [("MPS", rsi.load), ("MPO", rsi.load_operator)])
@pytest.mark.parametrize("sites", [2, 3])
def test_a_purification_is_not_taken_for_a_segment(path, sites, kind, read):
    with h5py.File(path, "w") as file:
        state = write_operator(file, "psi", random_operator((2,) * sites, (2,) * sites), levels=(0, 0))
        state.attrs["type"] = np.bytes_(kind)
        for site in range(1, sites + 1):
            state.move(f"MPO[{site}]", f"{kind}[{site}]")
            indices = [each for name, each in state[f"{kind}[{site}]/inds"].items() if name != "length"]
            next(each for each in indices if each["id"][()] >= 2**63)["id"][()] = 100 + site  # the ancilla
    with pytest.raises(ValueError, match=r"purification.*combiner") as caught:
        read(path)
    assert "segment" not in str(caught.value).partition(": ")[2]


def test_plain_arrays_do_not_say_which_axis_goes_out(tmp_path):
    np.savez(tmp_path / "cores.npz", *CORES)
    with pytest.raises(ValueError, match=r"\(left, out, in, right\)"):
        rsi.load_operator(tmp_path / "cores.npz")


def test_the_toolboxs_own_solution_solves_its_system(data):
    path = data / "tt_toolbox.mat"
    operator, x, rhs = rsi.load_operator(path), rsi.load(path, group="x"), rsi.load(path, group="rhs")
    assert (rsi.apply(operator, x, rtol=1e-6) - rhs).norm() < 1e-5 * rhs.norm()
