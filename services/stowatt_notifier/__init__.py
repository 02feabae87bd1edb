"""Tells people of alerts, by webhook and by e-mail."""
