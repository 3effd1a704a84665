"""The paper's Tables 1 and 2."""

SIZES = (250, 500, 1000)
REPLICATES = 500
"""The paper states this number for its first simulation only."""

TABLE_1 = {
    ("probit", "probit"): {
        "PL": "-0.15 0.00 0.00 0.77 0.27 0.14",
        "HTV": "-0.04 0.02 0.00 1.19 0.91 0.45",
        "HL(1)": "-0.17 -0.14 -0.10 0.11 0.079 0.041",
        "HL(2)": "-0.07 -0.05 0.01 0.14 0.071 0.057",
    },
    ("logit", "probit"): {
        "PL": "-0.38 -0.11 -0.10 1.37 0.77 0.47",
        "HTV": "-0.20 -0.15 -0.20 6.09 2.82 1.34",
        "HL(1)": "-0.14 -0.16 -0.13 0.079 0.046 0.042",
        "HL(2)": "0.08 0.07 0.02 0.12 0.058 0.026",
    },
    ("logit", "logit"): {
        "PL": "-0.30 -0.09 -0.03 1.13 0.82 0.49",
        "HTV": "-0.22 -0.14 -0.18 6.50 2.58 1.24",
        "HL(1)": "-0.07 -0.05 -0.04 0.098 0.047 0.029",
        "HL(2)": "0.02 0.01 -0.01 0.15 0.087 0.051",
    },
}
"""By the true link and the fitted one: the bias at each size, then the MSE at each size."""

CORRECTED = {
    ("HL(1)", 1000): (-0.0215, 0.1628),
    ("HL(2)", 250): (-0.0671, 0.7327),
    ("HL(2)", 1000): (-0.0395, 0.1517),
}
"""The bias and the MSE under probit/probit, from 300 replicates of a separate implementation."""

ROWS = {19: 10625, 20: 10593, 21: 8027, 22: 5340, 23: 2657}
"""The number of people of each age."""

TABLE_2 = {
    "OLS": ("0.62 0.25 0.24 0.16 0.16", "0.046 0.045 0.050 0.062 0.087"),
    "PL": ("0.60 0.19 0.32 -0.26 0.20", "0.058 0.056 0.065 0.049 0.228"),
    "AIPW": ("0.61 0.24 0.24 0.14 0.15", "0.049 0.046 0.052 0.063 0.084"),
    "HL(1)": ("0.62 0.25 0.26 0.18 0.16", "0.049 0.047 0.052 0.064 0.089"),
    "HL(2)": ("0.62 0.25 0.25 0.19 0.16", "0.049 0.047 0.052 0.064 0.089"),
}
"""The estimate at each age, then its standard error."""


def table_2(method: str, age: int) -> list[str]:
    """One estimate and its standard error."""
    return [row.split()[list(ROWS).index(age)] for row in TABLE_2[method]]
