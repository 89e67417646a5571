"""The database, which is the only truth: models, runs, jobs and posteriors."""
