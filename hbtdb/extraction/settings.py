"""Everything that decides an extraction's numbers, besides the data and the circuit."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Settings:
    method: str
    band: tuple[float, float | None] = (0.0, None)
    fix: Mapping[str, float] = field(default_factory=dict)
    weight: str = "relative"
    s_weights: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)
    series: str = "auto"
    restarts: int | None = None
    seed: int = 0
    poor_above: float = 5.0
    entry: str | None = None
    order: tuple[int, int] | None = None
    max_error: float = 1.0
