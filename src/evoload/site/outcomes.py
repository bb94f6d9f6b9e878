"""What a contest decides, what then becomes of the version, and the one step between the two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from evoload.core.config.settings import PromotionSettings


@dataclass(frozen=True)
class Promote:
    """The challenger has earned the champion's place."""

    reason: str


@dataclass(frozen=True)
class Keep:
    """The champion stays."""

    reason: str


@dataclass(frozen=True)
class UseBaseline:
    """Neither the challenger nor the champion beats the best baseline."""

    reason: str


PromotionVerdict = Promote | Keep | UseBaseline


@dataclass(frozen=True)
class Outcome:
    """What became of a training. Match on its subclass."""

    version: int | None
    reason: str
    promoted: ClassVar[bool] = False
    trained: ClassVar[bool] = True

    def describe(self) -> str:
        if not self.trained:
            return f"Nothing was trained. {self.reason}"
        verdict = "the new champion" if self.promoted else "not promoted"
        return f"Version {self.version} is {verdict}: {self.reason.rstrip('.')}."

    def as_json(self) -> dict[str, Any]:
        return {"version": self.version, "promoted": self.promoted, "reason": self.reason, "trained": self.trained}


class Promoted(Outcome):
    promoted = True


class AwaitsApproval(Outcome):
    """It won, and has the alias `challenger` until a person promotes it."""


class NotPromoted(Outcome):
    pass


class NotTrained(Outcome):
    """There is no new version. `version` is the champion, or the one that these readings made before."""

    trained = False


class Registrar(Protocol):
    """The aliases of a site's model."""

    def alias(self) -> int | None:
        """Look up the alias `champion`.

        Returns:
            The version that it names, or None if there is no champion.
        """

    def promote(self, version: int, reason: str) -> None:
        """Make a version the champion.

        Args:
            version: A registered version.
            reason: Why, for the record.
        """

    def set_challenger(self, version: int) -> None:
        """Give a version the alias `challenger`.

        Args:
            version: A registered version.
        """


def unless_overtaken(verdict: PromotionVerdict, version: int, rival: int | None, now: int | None) -> PromotionVerdict:
    """A verdict lapses if the alias has moved, from `rival` to `now`, since the contest."""
    if isinstance(verdict, Keep) or now in (rival, version):
        return verdict
    return Keep(f"its contest was with version {rival}, but version {now} became the champion meanwhile")


def settle(
    registry: Registrar,
    add_event: Callable[[str, str, Mapping[str, Any]], None],
    rule: PromotionSettings,
    version: int,
    verdict: PromotionVerdict,
) -> Outcome:
    """Act on a verdict. Every version that is promoted unasked comes through here, however it was made.

    Args:
        registry: Holds the version.
        add_event: Records the decision: a ledger's method of that name.
        rule: With `approval: manual`, only a site's first model is promoted.
        version: The challenger.
        verdict: What its contest decided.

    Returns:
        `Promoted`, `AwaitsApproval` or `NotPromoted`, with the reason.
    """
    previous, reason = registry.alias(), verdict.reason.rstrip(".")
    match verdict:
        case Promote() if rule.approval == "auto" or previous in (None, version):  # a killed run may have got this far
            registry.promote(version, verdict.reason)
            add_event(
                "promotion", f"Version {version} is the champion: {reason}.", {"version": version, "previous": previous}
            )
            return Promoted(version, verdict.reason)
        case Promote():
            registry.set_challenger(version)
            reason = f"{reason}; it waits for `evoload promote {version}`"
            add_event("approval", f"Version {version} has won: {reason}.", {"version": version})
            return AwaitsApproval(version, reason)
        case _:
            add_event("kept", f"Version {version} is not promoted: {reason}.", {"version": version})
            return NotPromoted(version, verdict.reason)
