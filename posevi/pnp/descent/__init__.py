"""From a starting pose down to the nearest minimum of the reprojection error."""
