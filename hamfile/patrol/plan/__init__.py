"""Every rule of a run, as a function of values. Nothing here touches a disk or a database."""
