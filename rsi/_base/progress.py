"""The progress bar."""

import sys
import time
import warnings
from typing import Any

from rsi.backends._forks import forks_wait

DELAY = 2.0  # seconds before a bar that was not asked for appears


def is_watched() -> bool:
    """Return whether this process runs on a terminal or in a notebook."""
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


class Progress:
    """The bar of one call. Each stage lengthens it, since the number of sweeps is not known ahead."""

    def __init__(self, show: bool | None, sites: int, unit: str = "site") -> None:
        wanted = show or (show is None and is_watched())
        # Most calls end long before this, and never pay for making a bar.
        self._due = time.monotonic() + (0 if show else DELAY) if wanted else None
        self._bar: Any = None
        self._sites, self._unit, self._leave = sites, unit, bool(show)
        self._name, self._total, self._done = "", 0, 0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            with forks_wait:
                self._bar.close()

    def stage(self, name: str) -> None:
        """Begin a stage, which adds one pass over the sites to the bar."""
        self._name, self._total = name, self._total + self._sites
        self.tick(0)

    def tick(self, sites: int = 1) -> None:
        """Count `sites` as done, and draw the bar if it is due."""
        self._done += sites
        if self._due is not None and time.monotonic() >= self._due:
            with forks_wait:  # all of tqdm's bars share one lock
                self._draw()

    def _draw(self) -> None:
        if self._bar is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
                from tqdm.auto import tqdm
            self._bar = tqdm(total=self._total, initial=self._done, unit=self._unit, leave=self._leave)
        self._bar.total = self._total
        self._bar.set_description(self._name, refresh=False)
        self._bar.update(self._done - self._bar.n)
