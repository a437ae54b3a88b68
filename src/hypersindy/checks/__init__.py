"""One module for each kind of fault. `diagnostics.diagnose` decides which of them are said."""
