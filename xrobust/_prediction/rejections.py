"""What a result says about the values that were rejected."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.mapping import Output, Stored

#: A value is rejected if its weight is under this.
REJECTED_UNDER = 0.5
#: A result names this many of the rejected values. They are scalars, so that it has no further dimension.
NAMED = 3
PARTS = ("value", "x", "y")


def rejection_outputs(units: str) -> dict[str, Stored]:
    found = {
        "rejected": Stored(
            Output(dtype=np.int64), "number of values with a weight under a half", "1"
        ),
        "accepted": Stored(Output(dtype=np.int64), "number of other values", "1"),
        "rejection_effect": Stored(
            Output(),
            "mean absolute change of all values by rejection, over the deviation of the accepted",
            "1",
        ),
    }
    for rank in range(1, NAMED + 1):
        for part in PARTS:
            text = f"{part} of the rejected value that is number {rank} in distance from the map"
            found[f"rejected_{rank}_{part}"] = Stored(
                Output(), text, units if part == "value" else "1"
            )
    return found


@dataclass(frozen=True)
class Tally:
    """Sums that can be joined over the tiles of a slice. `largest` has rows (change, value, x, y)."""

    accepted: int
    mean: float
    squares: float
    rejected: int
    change: float
    largest: np.ndarray

    @classmethod
    def of(
        cls, accepted: np.ndarray, rejected: np.ndarray, mapped: np.ndarray, x: Any, y: Any
    ) -> "Tally":
        """From the accepted values, and the rejected ones with their places and the map there."""
        mean = float(accepted.mean()) if accepted.size else 0.0
        change = np.nan_to_num(np.abs(rejected - mapped))
        rows = _largest(np.column_stack([change, rejected, x, y]))
        squares = float(np.sum(np.minimum(np.abs(accepted - mean), 1e140) ** 2))
        return cls(accepted.size, mean, squares, rejected.size, float(change.sum()), rows)

    @classmethod
    def join(cls, parts: Sequence["Tally"]) -> "Tally":
        count = sum(part.accepted for part in parts)
        mean = sum(part.accepted * part.mean for part in parts) / max(count, 1)
        return cls(
            count,
            mean,
            sum(part.squares + part.accepted * (part.mean - mean) ** 2 for part in parts),
            sum(part.rejected for part in parts),
            sum(part.change for part in parts),
            _largest(np.vstack([part.largest for part in parts])),
        )

    @property
    def stored(self) -> dict[str, Any]:
        deviation = np.sqrt(self.squares / max(self.accepted, 1))
        effect = self.change / max(self.accepted + self.rejected, 1)
        found = {
            "rejected": self.rejected,
            "accepted": self.accepted,
            "rejection_effect": effect / deviation if deviation else np.inf if effect else 0.0,
        }
        for rank in range(NAMED):
            row = self.largest[rank, 1:] if rank < len(self.largest) else np.full(3, np.nan)
            found |= {f"rejected_{rank + 1}_{p}": v for p, v in zip(PARTS, row, strict=True)}
        return found


def _largest(rows: np.ndarray) -> np.ndarray:
    return rows[np.lexsort((rows[:, 3], rows[:, 2], -rows[:, 0]))[:NAMED]]
