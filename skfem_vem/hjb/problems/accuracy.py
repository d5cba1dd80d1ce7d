"""The warning about a result that is in doubt."""


class AccuracyWarning(UserWarning):
    """The result is measurably in doubt. The message says where, and what would help.

    Examples
    --------
    >>> from skfem_vem.hjb import AccuracyWarning
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", AccuracyWarning)  # refuse such results
    """
