"""The likelihood of trials that each have their own constants."""
