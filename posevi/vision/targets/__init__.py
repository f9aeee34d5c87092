"""The corners of printed targets in a picture: chessboards, ChArUco boards and square markers."""
