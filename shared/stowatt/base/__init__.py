"""What every other package builds on: errors, field types, time, series and plugins."""
