"""The random ODE, its noise, simulation and forecasts."""
