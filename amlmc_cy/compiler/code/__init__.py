"""From statements to the tile engine's instructions, and the schedule that runs them on a level."""
