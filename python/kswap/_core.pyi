from kswap._arrays import Floats, Labels, Matrix
from kswap._cluster import Options
from kswap._search import Search
from kswap._solution import Raw

def cores() -> int: ...
def cluster(
    points: Matrix,
    weights: Floats | None,
    k: int,
    init: Floats | None,
    options: Options,
    search: Search,
) -> Raw: ...
def assign(
    points: Matrix, weights: Floats | None, centers: Floats, power: float, search: Search
) -> tuple[Labels, float]: ...
def check_points(points: Matrix, name: str) -> None: ...
