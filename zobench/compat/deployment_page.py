"""What a deployment's page needs, and the details of an earlier release's deployment lack."""


def took_over(message: str) -> bool:
    """True if a message that an earlier release stored tells of a phase that took over. Its wording is frozen."""
    return " took over " in message
