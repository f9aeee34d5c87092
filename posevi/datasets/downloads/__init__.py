"""Parts of remote archives."""
