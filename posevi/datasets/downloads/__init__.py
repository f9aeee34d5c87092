"""Downloading parts of remote zip archives."""
