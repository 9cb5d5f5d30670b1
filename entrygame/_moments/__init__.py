"""From equilibria and residuals to each market's moment bounds."""
