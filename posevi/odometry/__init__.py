"""From a stream of frames to a trajectory."""
