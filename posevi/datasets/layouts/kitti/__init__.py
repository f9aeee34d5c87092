"""KITTI's layouts on disk."""
