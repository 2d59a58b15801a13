"""The facts: what the graph shows of a model and its payoffs, without taking a sample."""
