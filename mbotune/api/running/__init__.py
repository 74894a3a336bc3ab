"""Running a study or an evaluation, or rehearsing one."""
