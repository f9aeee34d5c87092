"""Finding the pose of one image: against a printed target, a COLMAP model or a reference frame."""
