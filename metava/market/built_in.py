"""The market of Gan and Valdez (2017a), which serves contracts valued in its own year."""

from metava.market.mortality import MortalityTable

YEAR = 2014
INDICES = ("US large", "US small", "International", "Fixed income", "Money market")
EQUITY = (True, True, True, False, False)
DURATIONS = (0.0, 0.0, 0.0, 5.0, 0.0)
VOLATILITIES = (0.1514, 0.2052, 0.1705, 0.0429, 0.0050)
CORRELATIONS = (
    (1, 0.7619, 0.5571, 0.2369, -0.0383),
    (0.7619, 1, 0.4433, 0.1303, -0.0334),
    (0.5571, 0.4433, 1, 0.1505, -0.0347),
    (0.2369, 0.1303, 0.1505, 1, 0.0360),
    (-0.0383, -0.0334, -0.0347, 0.0360, 1),
)
FUND_MAP = (
    (1, 0, 0, 0, 0),
    (0, 1, 0, 0, 0),
    (0, 0, 1, 0, 0),
    (0, 0, 0, 1, 0),
    (0, 0, 0, 0, 1),
    (0.6, 0.4, 0, 0, 0),
    (0.5, 0, 0.5, 0, 0),
    (0.5, 0, 0, 0.5, 0),
    (0, 0.3, 0.7, 0, 0),
    (0.2, 0.2, 0.2, 0.2, 0.2),
)
MALE, FEMALE = MortalityTable.named("iam1996-male"), MortalityTable.named("iam1996-female")

SOURCE = "built in"
ORIGINS = {
    "volatilities": (VOLATILITIES, SOURCE),
    "correlations": (CORRELATIONS, SOURCE),
    "fund_map": (FUND_MAP, SOURCE),
    "male": (MALE, SOURCE),
    "female": (FEMALE, SOURCE),
    "rates": (None, SOURCE),
}
"""`Market.origins`, before anything is given."""
