"""One photograph to a pose in a COLMAP model."""

from posevi.locating.model.locator import Model, open_model

__all__ = ["Model", "open_model"]
