"""A frame's pose against a reference frame whose depth is known."""
