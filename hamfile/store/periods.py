"""The period within which each file is to be checked, and when a wait has become too long."""

#: The period of a job that was given none.
USUAL_PERIOD = 30 * 86400


def overdue_after(period: float) -> float:
    """Return the seconds after which a file or a disk that is still waiting is overdue."""
    return 2 * period
