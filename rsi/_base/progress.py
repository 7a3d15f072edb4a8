"""The progress bar."""

import sys
import warnings
from typing import Any

DELAY = 2.0  # seconds before a bar shows unasked


class Progress:
    """One bar per call. Each stage lengthens it, since the number of sweeps is not known ahead."""

    def __init__(self, show: bool | None, sites: int, unit: str = "site") -> None:
        self._bar: Any = None
        on_screen = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        if show or (show is None and on_screen):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
                from tqdm.auto import tqdm
            self._bar = tqdm(total=0, unit=unit, delay=0 if show else DELAY, leave=bool(show))
        self._sites = sites

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def stage(self, name: str) -> None:
        if self._bar is not None:
            self._bar.total += self._sites
            self._bar.set_description(name, refresh=False)

    def tick(self, sites: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(sites)
