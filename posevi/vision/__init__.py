"""Rectification, features, matching, tracking and depth."""

FEATURES = ("lk", "orb", "sift")  # the first is the default
DEPTHS = ("stereo", "lidar", "image")
