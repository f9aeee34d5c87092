"""The points of printed targets in a picture: chessboards, circle grids and square markers."""


def warm_up() -> None:
    """Compile the detectors' kernels, or load them from the cache."""
    import numpy as np

    from posevi.geometry import Camera
    from posevi.vision.targets import chessboard, families, markers

    camera = Camera.from_opencv([[200, 0, 60], [0, 200, 60], [0, 0, 1]])
    cells = np.pad(np.pad(families.bits_of("36h11")[0], 1), 1, constant_values=True)
    tag, board = (
        np.kron(pattern, np.full((size, size), 255)).astype(np.uint8)
        for pattern, size in ((cells, 4), (np.indices((6, 6)).sum(axis=0) % 2, 12))
    )
    markers.refine_markers(tag, markers.find_markers(tag, "36h11", camera).markers, "36h11", camera)
    list(chessboard.find_chessboards(board, camera, least=9))
