"""One file to a value, and back."""
