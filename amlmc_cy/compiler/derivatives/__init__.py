"""Derivatives of an expectation: which method is right for each, and its statements."""
