"""Which site a registered version was made for, on which readings, and with which settings."""

import json
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from evoload.core.files import write_text
from evoload.meter.fingerprint import fingerprint_of, were_replaced
from evoload.meter.meter import Meter, Withdrawal

SITE, PLACE, SAMPLE = "site.id", "site.place", "site.fingerprint"
"""The tags for the site's id, for the machine and folder of its project, and for a sample of its readings."""
LAST_WITHDRAWAL = "site.last_withdrawal"
"""The tag for the time of the latest withdrawal that a version's readings were free of."""
_FILE = "provenance.json"
_READINGS_IN_A_TAG = 100


class Provenance(BaseModel):
    """The tags and parameters of a version's MLflow run."""

    tags: dict[str, str] = {}
    params: dict[str, str] = {}
    asked: bool = False
    """Whether a person promoted it here, although it would not have been taken unasked."""

    @classmethod
    def read(cls, folder: Path) -> "Provenance":
        return cls.model_validate_json((folder / _FILE).read_bytes())

    def write(self, folder: Path) -> None:
        write_text(folder / _FILE, self.model_dump_json())

    def has_readings_of(self, meter: Meter) -> bool | None:
        """Whether it was fitted on this meter's readings, corrections aside. None if too few can be compared."""
        replaced = were_replaced(json.loads(self.tags.get(SAMPLE, "[]")), meter)
        return None if replaced is None else not replaced

    def has_learned_from(self, withdrawals: Sequence[Withdrawal]) -> bool:
        """Whether it was fitted on readings that have been taken back since."""
        if not (until := self.tags.get("fitted_until")):
            return False
        known = self.tags.get(LAST_WITHDRAWAL)
        later = [each for each in withdrawals if not known or each.at > datetime.fromisoformat(known)]
        return any(each.start < datetime.fromisoformat(until) for each in later)


def withdrawal_tags(meter: Meter) -> dict[str, str]:
    return {LAST_WITHDRAWAL: max(each.at for each in meter.withdrawals).isoformat()} if meter.withdrawals else {}


def sample_of(meter: Meter) -> str:
    """The meter's fingerprint, as the value of a tag."""
    return json.dumps(fingerprint_of(meter, _READINGS_IN_A_TAG))
