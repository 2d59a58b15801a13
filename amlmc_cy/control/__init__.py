"""What a run decides, and what it may spend on deciding. docs/tuning.md describes the choices.

Start at driver.py. A `Design` says how the stated problem is sampled. Each file of advisers/ proposes designs
for one choice, from samples that pilots.py takes and pays for, and forecast.py tells which would end sooner.
"""
