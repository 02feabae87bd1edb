"""Write the history, beside the handlers and never in their way."""
