"""Why an element was not measured."""

from enum import IntEnum


class Reason(IntEnum):
    """The values of `Field.reason`, and of the cell array `reason`."""

    MEASURED = 0
    #: masked, left out of the basis, or on plain ground round the specimen
    BACKGROUND = 1
    #: off the reference photo, or moved off the deformed one
    OUT_OF_VIEW = 2
    #: too little pattern to fix its nodes in every direction
    NO_TEXTURE = 3
    #: the photos differ there, or beside it: an occlusion, glare, a crack, another specimen
    MISMATCH = 4
    #: it might match elsewhere too: the pattern repeats, or the matching patch is tiny
    AMBIGUOUS = 5
    #: one of its nodes was still moving
    NOT_CONVERGED = 6

    @property
    def label(self) -> str:
        """Its name in plain words."""
        return self.name.lower().replace("_", " ")
