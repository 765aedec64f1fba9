"""A guess at a study, and the questions that it leaves open."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

OTHER_FORMS = (
    'For the two ends of an interval, use layout = "intervals" with `lower` and `upper`. For a time counted from '
    "another column, add `start`; for the age at which a unit came under watch, `entry`. For a column at each stress "
    'level, add column_per = "NAME" and write "time".'
)


@dataclass
class Stress:
    """None is for the user to fill in."""

    relation: str | None
    unit: str | None = None
    use: float | str | None = None


@dataclass
class Guess:
    """`keys` is for [data]; a value of None is for the user to fill in."""

    keys: dict[str, Any] = field(default_factory=lambda: {"layout": "times"})
    stresses: dict[str, Stress] = field(default_factory=dict)
    responses: dict[str, str] = field(default_factory=dict)
    censored: str | None = None
    #: The names in each column that could be a factor.
    factors: dict[str, list[str]] = field(default_factory=dict)
    #: By the key that answers each, such as `data.count`.
    questions: dict[str, str] = field(default_factory=dict)
    #: The evidence for a key of [data].
    reasons: dict[str, str] = field(default_factory=dict)
    #: Why each column was left out.
    unused: dict[str, str] = field(default_factory=dict)
    #: What the user must hear, though it needs no answer.
    notes: list[str] = field(default_factory=list)

    def ask(self, key: str, question: str) -> None:
        self.keys[key] = None
        self.questions[f"data.{key}"] = f"{self.questions.get(f'data.{key}', '')} {question}".strip()

    def ask_if_stress(self, name: str, doubt: str) -> None:
        self.stresses[name] = Stress(None)
        self.questions[f"stress.{name}.relation"] = (
            f'Is {name!r} a stress? {doubt} If it is, give its relation: "power", "linear", "factor", or '
            '"arrhenius" with a `unit`. If not, delete its table.'
        )


def listed(texts: Iterable[str], last: str = "or", most: int = 8) -> str:
    """Choices as a study file would have them."""
    quoted = [f'"{text[:60]}"' for text in texts]
    if len(quoted) > most:
        return f"{', '.join(quoted[:most])}, ..."
    return f" {last} ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))
