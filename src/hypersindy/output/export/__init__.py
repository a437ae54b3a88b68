"""The equation in other tools' terms. Each module imports its own tool."""
