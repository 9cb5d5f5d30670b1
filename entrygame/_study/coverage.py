"""Coverage, width and bias, from the replications of an experiment."""

from typing import Any

import numpy as np
import pandas as pd


def summarise(rows: pd.DataFrame, level: float) -> tuple[dict[str, float], pd.DataFrame]:
    """Figures for the whole experiment, and by parameter. Widths are medians, as some may be
    infinite. An interval counts as it was reported, whatever its flags."""
    each = rows.drop_duplicates("replication")
    count = len(each)
    overall = {
        "replications": count,
        "level": level,
        "rejected": (each["p_value"] < 0.05).mean(),
        "several": each["several"].mean(),
        "seconds": each["seconds"].mean(),
    }

    def by_parameter(values: "pd.Series[float]") -> Any:
        return values.groupby("parameter", sort=False)

    middle = (rows["truth"] + rows["truth_upper"]) / 2
    errors = rows["estimate"] - middle
    table = pd.DataFrame(
        {
            "truth": by_parameter(middle).mean(),
            "bias": by_parameter(errors).mean(),
            "rmse": by_parameter(errors**2).mean() ** 0.5,
            "gmm_bias": by_parameter(rows["gmm"] - middle).mean(),
        }
    )
    if "lower" in rows:
        overall |= {"joint": each["joint"].mean(), "cutoff": each["cutoff"].median()}
        for prefix in ("", "profile_"):
            lower, upper = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
            covered = (lower <= rows["truth"]) & (rows["truth_upper"] <= upper)
            share = by_parameter(covered.astype(float).where(middle.notna())).mean()
            table[f"{prefix}coverage"] = share
            table[f"{prefix}coverage_se"] = np.sqrt(share * (1 - share) / count)
            table[f"{prefix}width"] = by_parameter(upper - lower).median()
        table["flagged"] = by_parameter((rows["flags"] != "").astype(float)).mean()
    return overall, table
