"""The two ways in which an action ends badly. Both carry a message meant for the user."""


class ClimtuneError(Exception):
    """Something that the user should be told about, in words."""


class InputError(ClimtuneError):
    """A setting, file or argument is wrong. Nothing was changed."""


class WorkError(ClimtuneError):
    """The input is fine, but the work could not be done."""


class TooFewRuns(InputError):
    """A method was allowed fewer runs than its next step needs."""
