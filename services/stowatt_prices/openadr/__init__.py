"""The OpenADR 3 client, which the standard calls a VEN."""
