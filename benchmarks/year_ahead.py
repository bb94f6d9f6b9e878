"""Ten whole months, forecast from about a year of readings, on buildings that the ceiling was not chosen on."""

import pandas as pd
from common import finish
from sites import Site, load_sites

import evoload

_TEST_HOURS = 350 * 24


def months(site: Site) -> pd.DataFrame:
    """Relative errors of each month's peak and energy, beside those of the same weeks a year before."""
    past, load, rows = site.meter.head(len(site.meter) - _TEST_HOURS), site.meter.load, []
    table = evoload.fit(past, "365d", country=site.country, workers=1).peak(past, per="month")
    for row in table.iloc[1:11].to_dict("records"):
        now, before = (
            load[row["start"] - back : row["end"] - back].iloc[:-1] for back in pd.to_timedelta([0, 364], "D")
        )
        peak, energy = now.max(), now.mean() * len(now)
        rows.append(
            {
                "peak": abs(row["q50"] / peak - 1),
                "last_years_peak": abs(before.max() / peak - 1),
                "peak_covered": row["q10"] <= peak <= row["q90"],
                "energy": abs(row["energy_q50"] / energy - 1),
                "last_years_energy": abs(before.mean() / now.mean() - 1),
                "energy_covered": row["energy_q10"] <= energy <= row["energy_q90"],
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    sites = [site for site in load_sites()[1::2] if site.name.startswith("Cambridge")]
    finish({"buildings": len(sites)} | pd.concat(map(months, sites)).mean().to_dict())
