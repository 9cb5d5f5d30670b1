"""The results of a Monte Carlo experiment."""

import math
from collections.abc import Mapping

import pandas as pd
from rich.console import Group
from rich.text import Text

from entrygame._report.formatting import Sheet, heading


def coverage_report(overall: Mapping[str, float], by_parameter: pd.DataFrame) -> Group:
    count = overall["replications"]

    def rate(share: float) -> str:
        error = math.sqrt(share * (1 - share) / count)
        return "n/a" if math.isnan(share) else f"{share:.3f} ({error:.3f})"

    def short(name: str) -> list[str]:
        return ["" if math.isnan(value) else f"{value:.3g}" for value in by_parameter[name]]

    lines = [
        f"{count} replications of {overall['seconds']:.0f} s each. Standard errors in brackets.",
        f"Simulated games with several equilibria: {overall['several']:.2%}",
        f"Specification test rejects at 5%: {rate(overall['rejected'])}",
    ]
    columns = {"parameter": list(by_parameter.index), "truth": short("truth")}
    columns |= {"bias": short("bias"), "GMM bias": short("gmm_bias")}
    if "joint" in overall:
        profile = by_parameter["profile_coverage"]
        lines += [
            f"The {overall['level'] * 100:g}% set covers the truth: {rate(overall['joint'])}, "
            f"with a median cutoff of {overall['cutoff']:.1f}",
            f"Profile intervals cover {profile.mean():.3f} on average, "
            f"and {profile.min():.3f} at least",
        ]
        columns |= {
            "set covers": [f"{share:.3f}" for share in by_parameter["coverage"]],
            "width": short("width"),
            "profile covers": [rate(share) for share in profile],
            " width": short("profile_width"),
            "flagged": [f"{share:.0%}" for share in by_parameter["flagged"]],
        }
    rows = zip(*columns.values(), strict=True)
    note = "Widths are medians. GMM takes entry as given."
    return Group(
        heading("Monte Carlo"),
        *map(Text, lines),
        Sheet("By parameter", list(columns), list(rows), note=note),
    )
