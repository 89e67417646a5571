"""The largest fit that is accepted. Past these, time or memory would be out of proportion."""

MAX_RUNS = 50_000
MAX_ATTRIBUTES = 100
MAX_LEVELS = 200
MAX_PARAMETERS = 300
MAX_DESIGN_CELLS = 2_500_000  # runs times parameters
MAX_NAME_LENGTH = 200  # of an attribute or a level
MIN_DRAWS = 100
MAX_DRAWS = 100_000
MAX_DRAW_CELLS = 4_000_000  # draws times parameters
MAX_MAGNITUDE = 1e100  # of a numeric attribute, so that its square is finite
