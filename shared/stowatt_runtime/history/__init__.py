"""The history: Delta Lake tables that hold every settled interval and ledger day for good."""
