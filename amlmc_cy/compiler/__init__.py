"""From a traced problem, a level and a candidate to a plan and its price."""
