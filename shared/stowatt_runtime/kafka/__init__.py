"""Topics, and how their records reach handlers without loss."""
