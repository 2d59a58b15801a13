"""The method alone: the loop, allocation, bias and choice, and what it asks of a sampler."""
