"""Why a run failed, in words that name the remedy."""
