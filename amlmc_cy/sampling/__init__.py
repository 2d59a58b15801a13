"""Takes samples, on threads or a cluster."""
