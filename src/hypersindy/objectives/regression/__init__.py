"""The auto recipe's sparse fit of mean and noise."""
