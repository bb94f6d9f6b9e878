"""What a fit can start from. `fit_model` takes one of these as `start_from`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from evoload.models.architecture import Architecture
from evoload.models.model import Model
from evoload.training.fleet.global_model import GlobalModels
from evoload.training.search.trials import SearchResult


@dataclass(frozen=True)
class Search:
    """Nothing: make a new model, with a search for its networks where it has any."""

    population: Sequence[Architecture] = ()
    """The networks that the search tries first."""
    journal: Path | None = None
    """A file from which a search that was killed resumes."""
    champion: Model | None = None
    """The model that it is to replace. Its user's learners take part again, and its networks are tried first."""


@dataclass(frozen=True)
class Searched:
    """A search that has run already, or None where there was none."""

    result: SearchResult | None


@dataclass(frozen=True)
class Fleet:
    """A fleet's global models, which take the place of a search."""

    global_models: GlobalModels
    tested: Model | None = None
    """What this start gave on the readings before the test period, to be refitted on them all.

    To save a fit for each meter, a fine-tuned model is fit only to be tested until it has had this second step.
    """


@dataclass(frozen=True)
class Refit:
    """A model, to be fitted from scratch on other readings. What validation chose for it stays."""

    model: Model


@dataclass(frozen=True)
class WarmStart:
    """As `Refit`, at a fraction of the cost: networks go on from their weights, and the last weeks count more."""

    model: Model
    changed: datetime | None = None
    """When the site changed, if it did. The readings since then count much more."""


@dataclass(frozen=True)
class Baseline:
    """The decision that a baseline must serve."""

    reason: str
    """It follows "because" in the model's note."""
    name: str | None = None
    """By default, the one that does best on the readings."""


Start = Search | Searched | Fleet | Refit | WarmStart | Baseline
