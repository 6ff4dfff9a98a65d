"""A user's file of measurements, and what is known about it beside its rows."""

from dataclasses import dataclass, field

from zne_exp.support.sheets.file import UserFile
from zne_exp.tables.readers import units


@dataclass(frozen=True)
class Hints:
    """What the user says about a file, through the config keys of these names."""

    bounds: tuple[float, float] | None = None
    asymptote: float | None = None
    columns: tuple[str, ...] | None = None
    encoding: str | None = None
    observable: object = None
    """What to compute from counts."""
    bounded: bool = True
    uses_asymptote: bool = True
    """Whether the model does. If not, a missing asymptote is not worth a warning."""


@dataclass
class MeasurementFile(UserFile):
    ENCODING_ADVICE = "give the right encoding, such as encoding=cp1251, gbk, cp932 or cp949"

    hints: Hints = field(default_factory=Hints)
    typed: bool = False
    """The format tells numbers from text, so text in a column of the user's own stays text."""
    own: bool = False
    """zne_exp wrote the file, so its order and its text are left as they are."""
    error_heading: str | None = None
    """The name of the column of errors, if there is one."""
    errors_are_spreads: bool | None = None
    """Whether that holds the spread of single shots. The first chunk decides for all."""

    def __post_init__(self) -> None:
        self.encoding = self.hints.encoding

    def renamed(self, names: list[str]) -> list[str]:
        """Return the names that the user gave these columns, if any."""
        given = list(self.hints.columns or names)
        if len(set(given)) != len(set(names)) or len(given) != len(names):
            found = ", ".join(names[:20])
            raise self.error(None, f"columns= must have a different name for each of its columns: {found}.")
        return list(map(units.carried, given, names)) if self.hints.columns else given
