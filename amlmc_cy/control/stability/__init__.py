"""The coarsest grid on which a scheme is stable."""
