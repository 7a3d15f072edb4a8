"""Write states and operators the way ITensor does."""

import itertools

import numpy as np


def typed(parent, name, kind):
    group = parent.create_group(name)
    group.attrs.update(type=np.bytes_(kind), version=1)
    return group


def write_state(parent, name, cores, *, sparse=False, pairs=False, storage="storage", outer_links=False):
    """Every site gets another order of its indices."""
    state = typed(parent, name, "MPS")
    state["length"] = len(cores)
    for site, core in enumerate(cores):
        indices = [
            (site, f"Link,l={site}"),
            (2**63 + site, f"Site,n={site}"),
            (site + 1, f"Link,l={site + 1}"),
        ]
        dropped = [] if outer_links else [0] * (site == 0) + [2] * (site == len(cores) - 1)
        kept = [axis for axis in list(itertools.permutations(range(3)))[site % 6] if axis not in dropped]
        array = core.transpose(*kept, *dropped).reshape([core.shape[axis] for axis in kept])
        tensor = typed(state, f"MPS[{site + 1}]", "ITensor")
        write_indices(tensor, [indices[axis] for axis in kept], array.shape, sparse)
        write_storage(tensor, storage, array, sparse, pairs)
    return state


def write_operator(parent, name, cores, *, sparse=False, outer_links=False, levels=(1, 0)):
    """The outgoing index is the incoming one with a prime. Every site gets another order of its indices."""
    operator, rng = typed(parent, name, "MPO"), np.random.default_rng(0)
    operator.update(length=len(cores), llim=0, rlim=len(cores) + 1)
    for site, core in enumerate(cores):
        own = 2**63 + site, f"Site,n={site}"
        indices = [(site, f"Link,l={site}"), own, own, (site + 1, f"Link,l={site + 1}")]
        dropped = [] if outer_links else [0] * (site == 0) + [3] * (site == len(cores) - 1)
        kept = [axis for axis in rng.permutation(4) if axis not in dropped]
        array = core.transpose(*kept, *dropped).reshape([core.shape[axis] for axis in kept])
        tensor = typed(operator, f"MPO[{site + 1}]", "ITensor")
        write_indices(tensor, [indices[axis] for axis in kept], array.shape, sparse)
        for axis, level in zip((1, 2), levels, strict=True):
            tensor[f"inds/index_{kept.index(axis) + 1}/plev"][()] = level
        write_storage(tensor, "storage", array, sparse, False)
    return operator


def blocks_of(size):
    return [1, size - 1] if size > 1 else [1]


def write_indices(tensor, indices, shape, sparse):
    inds = typed(tensor, "inds", "IndexSet")
    inds["length"] = len(shape)
    for number, ((identity, tags), size) in enumerate(zip(indices, shape, strict=True), 1):
        index = typed(inds, f"index_{number}", "Index")
        index.update(id=np.uint64(identity), dim=size, dir=0, plev=0)
        typed(index, "tags", "TagSet")["tags"] = np.bytes_(tags)
        if sparse:
            typed(index, "space", "QNBlocks")["dims"] = blocks_of(size)


def write_storage(tensor, name, array, sparse, pairs):
    element = {"f": "Float32", "d": "Float64", "F": "ComplexF32", "D": "ComplexF64"}[array.dtype.char]
    storage = typed(tensor, name, f"{'BlockSparse' if sparse else 'Dense'}{{{element}}}")
    data = array.ravel("F")
    if sparse:
        data, rows = data[:0], []
        parts = [np.split(np.arange(size), np.cumsum(blocks_of(size))[:-1]) for size in array.shape]
        for position in np.ndindex(*map(len, parts)):
            block = array[np.ix_(*(part[at] for part, at in zip(parts, position, strict=True)))]
            if block.any():
                rows.insert(0, [*np.add(position, 1), data.size])  # not in the order of the data
                data = np.concatenate([data, block.ravel("F")])
        storage.update(ndims=array.ndim, offsets=np.array(rows, np.int64).ravel())
    storage["data"] = np.stack([data.real, data.imag], axis=1) if pairs else data
    if pairs:
        storage["data"].attrs["__complex__"] = np.bytes_("1")
