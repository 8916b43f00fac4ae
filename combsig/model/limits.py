"""How large a model may be. Each limit is well above what real models need, and is checked before any heavy work."""

MOST_ROWS = {
    "links": 2_000_000,
    "nodes": 2_000_000,
    "demand": 50_000_000,
    "stages": 2_000_000,
    "turns": 10_000_000,
    "conflicts": 10_000_000,
    "classes": 30,
    "counts": 2_000_000,
}
MOST_COLUMNS = 1_000
MOST_ZONES = 30_000
MOST_STAGES = 60
LONGEST_LABEL = 2_000
SMALLEST_POSITIVE = 1e-6
LARGEST_NUMBER = 1e12
