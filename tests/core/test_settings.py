from datetime import date, timedelta

import pytest
import yaml
from support import ROOT

from evoload.core.config.settings import Settings, load_settings
from evoload.core.config.unused import changed_budgets
from evoload.core.durations import format_duration, format_horizon, parse_duration
from evoload.core.errors import SettingsError
from evoload.registry.tracking import flatten


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("search: {populaton: 4}", "params.yaml: search: unknown key 'populaton'. Did you mean 'population'?"),
        ("trian: {}", "Did you mean 'train'?"),
        ("forecast: {horizon: 367d}", "longer than the limit of 366d"),
        ("forecast: {horizon: 24}", "forecast.horizon: 24 is not a duration"),
        ("forecast: {preset: fast}", "'quick', 'standard' or 'thorough', not 'fast'"),
        ("data: {timezone: Paris}", "Did you mean Europe/Paris?"),
        ("search: {space: {units: [9, 3]}}", "search.space.units"),
        ("split: {test: 0.5, promotion: 0.4}", "leave at least"),
        ("data: [", "not valid YAML at line"),
    ],
)
def test_bad_setting_is_named(tmp_path, text, expected):
    (tmp_path / "params.yaml").write_text(text)
    with pytest.raises(SettingsError) as error:
        load_settings(tmp_path / "params.yaml")
    assert expected in str(error.value)


def test_params_file_lists_every_setting_at_its_default():
    written = flatten(yaml.safe_load((ROOT / "params.yaml").read_text()))
    defaults = flatten(Settings().model_dump(mode="json"))
    assert written.keys() == defaults.keys()
    differing = {key for key in written if written[key] != defaults[key]}
    assert differing == {"data.timezone", "forecast.country"}


def test_a_set_value_overrides_the_preset():
    settings = Settings.parse({"search": {"population": 7, "space": {"units": [2, 3]}}, "train": {"trees": 0}})
    assert (settings.search_budget.population, settings.search_budget.units) == (7, (2, 3))
    assert settings.train_budget.trees == 0


def test_norway_and_closure_ranges_survive_yaml():
    settings = Settings.parse(yaml.safe_load("forecast: {country: NO, closures: [2024-05-01, 2024-12-30..2025-01-01]}"))
    assert settings.forecast.country == "NO"
    assert settings.forecast.closures == (date(2024, 5, 1), date(2024, 12, 30), date(2024, 12, 31), date(2025, 1, 1))


def test_durations():
    assert parse_duration("15min") == timedelta(seconds=900)
    assert format_duration(parse_duration("168h")) == "7d"
    assert [format_horizon(timedelta(hours=hours)) for hours in (24, 36, 21 * 24)] == ["24h", "36h", "21d"]


def test_only_the_strategy_may_be_none_beside_a_model_that_has_no_search():
    settings = Settings.parse({"search": {"strategy": "none", "population": 7}, "train": {"folds": 3}})
    assert changed_budgets(settings) == ["search.population"]
    assert changed_budgets(Settings.parse({"search": {"strategy": "random"}})) == ["search.strategy"]
    # No other key takes this word today, so it is put in unchecked.
    search = settings.search.model_copy(update={"fitness": "none"})
    assert changed_budgets(settings.model_copy(update={"search": search})) == ["search.population", "search.fitness"]
