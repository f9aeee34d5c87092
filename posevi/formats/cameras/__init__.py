"""Calibration files, with a small reader for each tool."""
