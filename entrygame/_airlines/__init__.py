"""From the US Department of Transportation's airline files to a panel."""
