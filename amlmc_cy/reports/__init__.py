"""Tables and plots. They only read results."""
