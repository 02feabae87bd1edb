"""Who may call, what may be reached, and how our own clients log in."""
