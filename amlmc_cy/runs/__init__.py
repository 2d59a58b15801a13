"""`estimate`, `survey`, `sample` and `Result`; tuning, files and checkpoints."""
