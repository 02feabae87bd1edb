"""Serve edge agents over WebSockets: orders go out, and measurements come in."""
