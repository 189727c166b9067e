"""What a deployment's page needs, and the details of an earlier release's deployment lack."""


def took_over(message: str) -> bool:
    """True if a message that an earlier release stored says that a second method took over the search.

    Its wording is frozen.
    """
    return " took over " in message
