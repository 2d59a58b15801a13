"""Models, payoffs, the tracing of users' functions, and their translation into programs."""
