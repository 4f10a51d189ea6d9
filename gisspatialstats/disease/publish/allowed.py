"""What may be published beside hidden counts. Whatever is not listed here is left out."""


def _with_limits(*names: str) -> set[str]:
    return {name + end for name in names for end in ("", "_lower", "_upper")}


# Columns that are the model's estimates, or that say which row it is. They stay in every row.
ESTIMATES = {
    *_with_limits("smoothed", "rank", "ratio", "difference"),
    *("smoothed_se", "smoothed_exceedance", "verdict", "gap_verdict", "threshold", "alarm"),
    *("fitted", "se", "lower", "upper", "exceedance", "adjusted", "isolated", "change"),
    *("reliable", "predicted", "forecast", "expected", "population", "cases_at_threshold"),
    *_with_limits("period_change"),
}
# Columns that follow from their own row's count. They stay where that count is shown.
OWN_COUNT = {*_with_limits("cases", "excess"), "observed", "residual", "pit"}
# If the user gave a rate, the exposure is the cases over that rate, so these reveal the count too.
OWN_COUNT_BESIDE_A_RATE = OWN_COUNT | {"expected", "cases_at_threshold"}

# Outputs with a row for each area, and the columns that each adds. Those columns are the model's,
# even if the user's table has one of the same name.
OUTPUTS_BY_AREA: dict[str, set[str]] = {
    "areas": set(),
    "changes": set(),
    "excess": _with_limits("excess"),
    "ranks": _with_limits("rank"),
    "disparities": {*_with_limits("ratio", "difference"), "verdict"},
}
OUTPUTS_BY_CELL = {"areas", "excess"}  # those with the rows of the result's table
# Outputs, and the report's tables, that hold only estimates for many areas together.
POOLED_OUTPUTS = {
    *("regions", "surface", "contours", "covariance"),
    *("coefficients", "rate_ratios", "curves", "hyperparameters"),
}
POOLED_TABLES = ("Covariates", "What the model learnt")  # the starts of their headings

# Pictures other than the atlas's own, which are drawn from its screened columns.
PANELS = ("season", "surface", "curve")  # the starts of their names

FACTS = {
    *(
        "overall",
        "threshold",
        "levels",
        "common_change",
        "common_change_lower",
        "common_change_upper",
        "change_per",
        "per",
        "likelihood",
        "adjustment",
    ),
    *("areas_high", "areas_low", "areas_unreliable", "areas_above", "areas_below", "predicted"),
    *("label", "display_factor", "relative", "title", "source"),
    *("log_risk_sd", "spatial_share", "rate_ratios", "coefficients", "hyperparameters"),
    *("converged", "bandwidth", "distance_unit", "selector", "elbow", "kernel", "pvalue"),
    *("error_variance", "correlation_range"),
}
