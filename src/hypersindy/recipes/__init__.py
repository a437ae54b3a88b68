"""`fit`, and the paper's and the auto recipe."""
