"""The likelihood of the measurements, by an extended Kalman filter."""
