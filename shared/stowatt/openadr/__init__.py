"""What OpenADR 3 events mean for markets and groups. Sections cited are the 3.1 User Guide's."""
