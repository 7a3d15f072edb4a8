"""Every ```python block of the manual runs, page by page."""

import re
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parents[1]
NEED_HEAVY_PACKAGES = {"backends.md", "interop.md"}
BLOCKS = {
    page: re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.filterwarnings("ignore", "error::rsi.AccuracyWarning")  # other packages have their own
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.heavy] * (page.name in NEED_HEAVY_PACKAGES))
        for page, blocks in BLOCKS.items()
        if blocks
    ],
)
def test_page_runs(whole_maps, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {"__name__": "__main__"}
    for block in BLOCKS[page]:
        exec(compile(block, page.name, "exec"), namespace)
