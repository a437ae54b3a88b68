"""A column or a comment to one time axis.

`finding` picks the columns and `clock` reads them. `timeline` puts the rows in order and finds the
gaps, and `step` gives the step its length.
"""
