"""Messages that only this package uses."""
