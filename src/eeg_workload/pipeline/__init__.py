"""From a study to its tasks: what each one uses, whether it must run, and why."""
