"""What a contest decides, what then becomes of the version, and the one step between the two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

from evoload.core.config.settings import PromotionSettings
from evoload.models.architecture import Architecture


@dataclass(frozen=True)
class Promote:
    """The candidate should become the champion."""

    reason: str
    kind: Literal["promote"] = "promote"


@dataclass(frozen=True)
class Keep:
    """The champion stays."""

    reason: str
    kind: Literal["keep"] = "keep"


@dataclass(frozen=True)
class Undecided:
    """No readings are left that neither has seen, so a person must choose."""

    reason: str
    kind: Literal["undecided"] = "undecided"


PromotionVerdict = Promote | Keep | Undecided
"""Each has a `kind`, so that a stored one is read back as the same type."""


@dataclass(frozen=True)
class Registered:
    """A version whose verdict has not been acted on yet. A retrain that was killed goes on from here."""

    version: int
    verdict: PromotionVerdict
    rival: int | None
    """The version that the alias `champion` named at the time of the contest."""
    population: tuple[Architecture, ...] = ()
    """Where the next search begins."""


@dataclass(frozen=True)
class Outcome:
    """What became of a training. Match on its subclass."""

    version: int | None
    reason: str
    promoted: ClassVar[bool] = False
    trained: ClassVar[bool] = True

    def describe(self) -> str:
        return describe_outcome(self.as_json())

    def as_json(self) -> dict[str, Any]:
        return {"version": self.version, "promoted": self.promoted, "reason": self.reason, "trained": self.trained}


def describe_outcome(facts: Mapping[str, Any]) -> str:
    """Put `Outcome.as_json`, which is what a flow returns, in a sentence."""
    if not facts["trained"]:
        return f"Nothing was trained. {facts['reason']}"
    verdict = "the new champion" if facts["promoted"] else "not promoted"
    return f"Version {facts['version']} is {verdict}: {facts['reason'].rstrip('.')}."


class Promoted(Outcome):
    """It is the champion now."""

    promoted = True


class AwaitsApproval(Outcome):
    """It won, and has the alias `challenger` until a person promotes it."""


class NotPromoted(Outcome):
    """It is registered, and does not serve."""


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


def conclude(
    aliases: Registrar,
    add_event: Callable[[str, str, Mapping[str, Any]], None],
    rule: PromotionSettings,
    registered: Registered,
    approval: str | None = None,
) -> Outcome:
    """Act on a verdict, and record that with a ledger's `add_event`. It is safe to repeat after a crash.

    `approval` names what a winner waits for, where that is not `evoload promote`.
    """
    version, verdict, rival = registered.version, registered.verdict, registered.rival
    previous = aliases.alias()
    is_unopposed = previous in (None, version)  # a run that was killed may have moved the alias already
    if not is_unopposed and previous != rival and not isinstance(verdict, Keep):
        verdict = Keep(f"its contest was with version {rival}, but version {previous} became the champion meanwhile")
    is_automatic = rule.approval == "auto"
    # With manual approval, a loser must not take the alias from a winner that waits.
    if not is_unopposed and (is_automatic or not isinstance(verdict, Keep)):
        aliases.set_challenger(version)

    reason = verdict.reason.rstrip(".")
    match verdict:
        case Promote() if is_automatic or is_unopposed:
            aliases.promote(version, verdict.reason)
            details = {"version": version, "previous": previous}
            add_event("promotion", f"Version {version} is the champion: {reason}.", details)
            return Promoted(version, verdict.reason)
        case Promote():
            reason = f"{reason}; it waits for {approval or f'`evoload promote {version}`'}"
            add_event("approval", f"Version {version} has won: {reason}.", {"version": version})
            return AwaitsApproval(version, reason)
        case _:
            add_event("kept", f"Version {version} is not promoted: {reason}.", {"version": version})
            return NotPromoted(version, verdict.reason)
