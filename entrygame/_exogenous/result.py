"""The result of an estimator that gives a point and standard errors."""

from dataclasses import dataclass

import pandas as pd

from entrygame._display import as_html


@dataclass(frozen=True, eq=False)
class PointEstimate:
    """``parameters`` and ``standard_errors`` are Series by parameter name."""

    parameters: "pd.Series[float]"
    standard_errors: "pd.Series[float]"
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"estimate": self.parameters, "standard_error": self.standard_errors})

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(), *self.warnings])

    def _repr_html_(self) -> str:
        return as_html("Estimates with entry as given", self.to_frame(), warnings=self.warnings)
