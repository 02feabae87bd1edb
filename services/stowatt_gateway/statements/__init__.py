"""Monthly statements: what the ledger's days add up to, closed or open, in three formats."""
