"""Turn walls into periods: a field and its mirror image make a periodic field on a box twice as long."""

from typing import NamedTuple

import numpy as np

from rsi._base.arrays import device, namespace, upload
from rsi._base.scaling import ScaledCores
from rsi._linear import OperatorCores, product_core
from rsi._steps import balanced
from rsi._train import trusted_operator
from rsi._train.layout import Bit
from rsi._train.reductions import indexed
from rsi._typing import Cores, HostArray
from rsi.qtt._cache import cached
from rsi.qtt._layout import Layout


class Wall(NamedTuple):
    """The two walls of one axis."""

    axis: int
    sign: int  # of the mirror image
    signed: bool  # whether the indices run as np.fft.fftfreq does, with the walls in their middle


class Doubled(NamedTuple):
    """A grid whose axes with walls have a new top bit, in a site of its own, which is 1 in the image."""

    layout: Layout
    extension: OperatorCores  # from the box to the box and its images. At the new sites `in` has size 1
    restriction: OperatorCores  # back to the box. At the new sites `out` has size 1

    def extended(self, cores: Cores) -> ScaledCores:
        """Return the train of a field and its images."""
        (cores, exponent), like = balanced(cores), cores[0]
        padded = list(cores)
        for site, size in enumerate(self.extension.input_shape):
            if size == 1:
                rank = padded[site - 1].shape[2] if site else 1
                padded.insert(
                    site, namespace(like).eye(rank, dtype=like.dtype, device=device(like))[:, None, :]
                )
        return ScaledCores(_times(self.extension, padded), exponent)

    def restricted(self, train: ScaledCores) -> ScaledCores:
        """Return the part of a train that lies in the box."""
        return train._replace(cores=_without_new_sites(_times(self.restriction, train.cores)))

    def folded(self, operator: OperatorCores) -> ScaledCores:
        """Return the flat cores of the operator that extends a field, applies `operator` and restricts."""
        left, middle, right = map(trusted_operator, (self.restriction, operator, self.extension))
        return ScaledCores(_without_new_sites((left @ middle @ right)._train().cores))


@cached
def doubled(layout: Layout, walls: tuple[Wall, ...]) -> Doubled:
    """Return the periodic grid for a layout with these walls."""
    axes, sites = {wall.axis for wall in walls}, list[tuple[Bit, ...]]()
    for site in layout.sites:
        tops = [axis for axis, level in site if axis in axes and level == 0]
        sites += [((axis, 0),) for axis in tops if layout.coarse_first(axis)]
        sites.append(tuple((axis, level + (axis in axes)) for axis, level in site))
        sites += [((axis, 0),) for axis in tops if not layout.coarse_first(axis)]
    wide = Layout(tuple(count + (axis in axes) for axis, count in enumerate(layout.bits)), tuple(sites))
    extension = {wall.axis: _images(layout.bits[wall.axis], [1, wall.sign], wall.signed) for wall in walls}
    restriction = {wall.axis: _images(layout.bits[wall.axis], [1], wall.signed) for wall in walls}
    return Doubled(
        wide, OperatorCores(wide.operator(extension)), OperatorCores(wide.operator(restriction)).transposed
    )


def _images(bits: int, signs: list[int], signed: bool) -> list[HostArray]:
    """Return cores `(coarser bond, out, in, finer bond)` that place a field, and its image if it has a sign.

    A bond tells which of the two is meant, and the image has every bit inverted.
    """
    count, same = len(signs), np.eye(2)
    top, core = np.zeros((1, 2, 1, count)), np.zeros((count, 2, 2, count))
    for image, sign in enumerate(signs):
        top[0, image, 0, image], core[image, ..., image] = sign, same[::-1] if image else same
    cores = [top, core[:, ::-1] if signed else core, *[core] * (bits - 1)]
    return [*cores[:-1], cores[-1].sum(axis=3, keepdims=True)]


def _times(operator: OperatorCores, cores: Cores) -> Cores:
    pairs = zip(operator.cores, cores, strict=True)
    return [product_core(upload(each, core, core.dtype), core) for each, core in pairs]


def _without_new_sites(cores: Cores) -> Cores:
    return indexed(cores, tuple(0 if core.shape[1] == 1 else slice(None) for core in cores))
