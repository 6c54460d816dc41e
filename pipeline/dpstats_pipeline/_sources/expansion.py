"""The limit on how far a file may expand, so that a small one cannot take memory or time without bound."""

from dpstats.errors import DataError

MAX_EXPANSION = 200  # Times the stored size. Real tables expand 3 to 30 times.
FREE_BYTES = 2**25  # So much is read however small it was when stored.


def expands_too_far(unpacked: int, stored: int) -> bool:
    return unpacked > MAX_EXPANSION * stored


def check_expansion(unpacked: int, stored: int, where: object, remedy: str, free: int = FREE_BYTES) -> None:
    if unpacked > free and expands_too_far(unpacked, stored):
        raise DataError(
            f"{where} expands to more than {MAX_EXPANSION} times its stored size, which is the limit. "
            f"If it really is so repetitive, {remedy}."
        )
