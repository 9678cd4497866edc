"""Messages and frames."""
