"""The search by regression: by turns on the mean and the noise, under each scheme."""
