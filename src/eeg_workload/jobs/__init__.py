"""Running one job: from its job file, through its stage's script, to a stored result. Nothing here knows the study."""
