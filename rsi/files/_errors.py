"""The refusals that both formats share. `load` puts the path in front."""

from rsi._base.limits import check_bytes


def damaged(cause: str) -> ValueError:
    return ValueError(f"it is truncated or damaged ({cause}); write or copy it again")


def check_version(what: str, version: int, known: int) -> None:
    if version > known:
        raise ValueError(
            f"{what} has format version {version}, newer than version {known} that this release reads; "
            "upgrade rsi-tt"
        )


def check_declared(what: str, size: int, max_bytes: float) -> None:
    check_bytes(what, size, "check where the file came from", max_bytes)
