"""The sparse fit by the likelihood of the measurements, which a Kalman filter gives."""
