"""Counting iterations that make no progress."""

from __future__ import annotations


class StallCounter:
    """Says when `patience` iterations in a row have made no progress."""

    def __init__(self, patience: int) -> None:
        self.patience, self.count = patience, 0

    def record(self, progress: bool) -> None:
        self.count = 0 if progress else self.count + 1

    def expired(self) -> bool:
        """If it has, the count starts again."""
        if self.count < self.patience:
            return False
        self.count = 0
        return True
