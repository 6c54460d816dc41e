"""The secret behind a test's deal, permutations, pairings and row choices. Noise never comes from it."""

import hashlib
import secrets

import numpy as np


class Secret:
    """256 bits, from which any task can derive the same named random streams."""

    def __init__(self, key: np.ndarray) -> None:
        self._key = key.tobytes()

    @staticmethod
    def draw_key(seed: int | None = None) -> np.ndarray:
        """Fresh entropy from the operating system. Only non-private tests and features give a seed."""
        key = secrets.token_bytes(32) if seed is None else hashlib.sha256(str(seed).encode()).digest()
        return np.frombuffer(key, np.uint8)

    def stream(self, name: str, number: int = 0, skip: int = 0) -> np.random.Generator:
        """An independent stream for each name and number, less its first `skip` 64-bit draws."""
        entropy = hashlib.blake2b(f"{name}/{number}".encode(), key=self._key, digest_size=32).digest()
        bits = np.random.PCG64DXSM(np.random.SeedSequence(np.frombuffer(entropy, np.uint32), pool_size=8))
        return np.random.Generator(bits.advance(skip))

    def derived(self, name: str, number: int) -> "Secret":
        """An independent secret for each name and number."""
        return Secret(np.frombuffer(self.stream(name, number).bytes(32), np.uint8))

    def __repr__(self) -> str:
        return "<secret>"
