"""The square of a field of an active-matter simulation, from The Well (Ohana et al., 2024)."""

import math

import h5py
import numpy as np
from _common import add_comparison_options, compare, panels, parser

import rsi

options = parser(__doc__, "active_matter.png")
options.add_argument("file", help="an HDF5 file whose dataset quantics_tensor holds a square field")
options.add_argument("--chi", type=int, default=20, help="rank of the field")
add_comparison_options(options, ranks=[5, 10, 20, 30])
arguments = options.parse_args()

with h5py.File(arguments.file) as file:
    values = file["quantics_tensor"][()].astype(float)
field = values.reshape(math.isqrt(values.size), -1)
train = rsi.qtt.from_array(field, max_rank=arguments.chi)
bits = (len(train.shape) // 2,) * 2
error = np.linalg.norm(rsi.qtt.to_array(train, bits) - field) / np.linalg.norm(field)
print(f"{train} has an error of {error:.2e}")

images = {"exact square": field**2}
for rank in arguments.ranks[0], arguments.ranks[-1]:
    images[f"rank {rank}"] = rsi.qtt.to_array(rsi.hadamard(train, train, max_rank=rank, rng=0), bits)

figure, axes = panels(2, rows=2)
for panel, (title, image) in zip(axes.flat, images.items(), strict=False):
    figure.colorbar(panel.imshow(image.T, origin="lower", vmin=0, vmax=np.max(field**2)))
    panel.set(title=title)
compare(axes[1, 1], [train, train], arguments)
figure.savefig(arguments.plot)
