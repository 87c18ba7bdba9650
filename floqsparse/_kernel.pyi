from typing import Any

WIDTH: int
GROUP: int
MOST_COMBINED: int
SCRATCH_PANELS_BESIDE_ACTIONS: int

def product(
    plan: tuple[Any, ...],
    actions: list[Any],
    sources: list[Any],
    scale: float,
    out: Any,
    outgoing: Any,
    scratch: Any,
) -> None: ...
def kets(actions: list[Any], height: int, scale: float, out: Any) -> None: ...
def combine(weights: Any, ins: list[Any], outs: list[Any]) -> float: ...
def move_runs(runs: Any, vector: Any, buffer: Any, add_back: bool) -> None: ...
def targets() -> list[str]: ...
def target(name: str = ...) -> str: ...
