"""One module per picture. Each turns a `ReportedFit` into a `Picture`."""
