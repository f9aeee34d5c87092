"""From images to poses: one frame, or a whole sequence."""
