"""One module for each kind of doubt. `diagnostics.diagnose` decides which of them are said."""
