"""From points and cells as they were given to a valid mesh."""
