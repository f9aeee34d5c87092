"""One image and some landmarks to correspondences, a pose and a verdict on it."""
