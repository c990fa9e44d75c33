"""From cleaned recordings to one cube of frames for each participant."""
