"""Forecasts of a site's load, from its own history."""
