"""The sparse fit by a filter's likelihood."""
