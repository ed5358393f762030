"""What programs are written against. Names may be added; none listed here may go or change its meaning."""

import inspect

import pytest
import typer

import nilometer
import nilometer_plugins.api as api
from nilometer.cli import application
from nilometer.config.tables import Product, Service
from nilometer.registry import installed
from nilometer.sources.source import Source
from nilometer_plugins.api.hooks import Hooks
from nilometer_plugins.testing import simulate


def arguments(function):
    return inspect.signature(function).parameters


def flags(name):
    return {
        flag for each in typer.main.get_command(application()).commands[name].params for flag in each.opts
    }


def options(name):
    return installed().find("processor", name).options_model.model_fields


def variables():
    inputs = simulate(["observations", "model"])
    return nilometer.hindcast("raw", start="2019-12", members=2, thresholds=[20], **inputs).variables


PINNED = {
    "package": (
        lambda: dir(nilometer),
        "Fit NilometerError NilometerWarning fit forecast hindcast open_forecasts read verify",
    ),
    "plugin API": (
        lambda: api.__all__,
        "API_VERSION Array Censored Choice Dates Distribution File Flag Inputs Mixture NilometerError "
        "NilometerWarning Normal Options Part Prediction Processor Projection Provider Reader "
        "ReaderOptions Role Runs Sampled Section Series Sites Step StudentT Transformed Variable Visit "
        "ZeroInflated hookimpl month_of year_of",
    ),
    "processor": (
        lambda: dir(api.Processor),
        "assemble expensive fit halo joint look_back options_model predict roles separable uses_members "
        "values_per_site version",
    ),
    "inputs": (
        lambda: arguments(api.Inputs),
        "forcing inits leads observations predictor projection runs seed sites",
    ),
    "hooks": (
        lambda: vars(Hooks),
        "nilometer_after_publish nilometer_bulletin_sections nilometer_processors nilometer_providers "
        "nilometer_readers",
    ),
    "dataset": (
        lambda: variables(),
        "baseline_first_year baseline_last_year climatology_mean climatology_quantile ensemble flag "
        "forecast_mean forecast_quantile forecast_std init lead member model model_present observed "
        "prob_above prob_below prob_exceedance prob_exceedance_within prob_normal probability "
        "tercile_lower tercile_upper threshold valid_time",
    ),
    "service keys": (
        lambda: Service.model_fields,
        "concurrent_runs dask host plugins port prefect_host prefect_port public_url retention_days store "
        "timezone watch_minutes",
    ),
    "source keys": (
        lambda: Source.model_fields,
        "accept accumulate area_mean credit end extended_by headers level_match limits max_megabytes "
        "prepare provider provider_options reader region requests_per_second retries simulated since "
        "stale_after_days terms timeout_seconds url variable",
    ),
    "product keys": (
        lambda: Product.model_fields,
        "aggregation baseline bounds cost_loss damage damage_units deadline_hours gauge_timezone hindcast "
        "horizon inputs leads members memory_gb moving_average on_deadline options probabilities "
        "processor refit schedule seed span start step thresholds timeout_minutes timezone title units",
    ),
    "nilometer.read": (lambda: arguments(nilometer.read), "options path_or_url reader variable"),
    "nilometer.forecast": (
        lambda: arguments(nilometer.forecast),
        "fit horizon init inputs members options probabilities processor progress seed thresholds",
    ),
    "nilometer.hindcast": (
        lambda: arguments(nilometer.hindcast),
        "end inputs options processor progress refit scheme start",
    ),
    "nilometer.fit": (lambda: arguments(nilometer.fit), "init inputs options processor progress until"),
    "nilometer.verify": (
        lambda: arguments(nilometer.verify),
        "confidence fair hindcast period progress reference resamples seed trend_degree use_ensemble",
    ),
    "nilometer.open_forecasts": (lambda: arguments(nilometer.open_forecasts), "storage_options url"),
    "processors": (
        lambda: installed().offers("processor"),
        "beup bpf climatology copula hk persistence pool quantile_mapping raw stocsips",
    ),
    "readers": (
        lambda: installed().offers("reader"),
        "berkeley-earth cf climate-explorer cnrfc cpc cpc-nino cpt fews-netcdf fews-pi geotiff ghcn-daily "
        "ghcn-daily-csv ghcn-inventory ghcn-monthly gistemp glofas gpcc hadcrut hefs hts ipcc-atlas iri "
        "noaa-co2 noaaglobaltemp open-meteo psl-index rcp table usgs usgs-json usgs-rdb",
    ),
    "providers": (
        lambda: installed().offers("provider"),
        "berkeley-earth chirps cmip6 cnrfc fews ghcn-daily gistemp gpcc hadcrut5 hefs nino34 nmme-ccsr "
        "nmme-cpc noaa-co2 noaaglobaltemp open-meteo open-meteo-history opendap psl-cmap psl-ghcn-cams "
        "psl-gistemp usgs",
    ),
    "stocsips options": (lambda: options("stocsips"), "non_negative recipe"),
    "hk options": (lambda: options("hk"), "hurst lower process recipe transform upper"),
    "copula options": (lambda: options("copula"), "bandwidth families marginal radius recipe"),
    "beup options": (lambda: options("beup"), "forecast_marginal marginal method prior_days recipe"),
    "bpf options": (lambda: options("bpf"), "likelihood_period lower prior_period process recipe upper"),
    "pool options": (lambda: options("pool"), "components"),
    "backfill command": (lambda: flags("backfill"), "--config --end --local --product --reissue --start"),
    "bulletin command": (lambda: flags("bulletin"), "--as-of --config"),
    "check command": (lambda: flags("check"), "--config --online --store"),
    "compare command": (
        lambda: flags("compare"),
        "--end --horizon --input --out --plugin --pool --read --refit --scheme --set --start -i -o",
    ),
    "diagnose command": (lambda: flags("diagnose"), "--detrend --out --set --step -o"),
    "export command": (lambda: flags("export"), "--config --format --init --out"),
    "forecast command": (
        lambda: flags("forecast"),
        "--horizon --init --input --members --out --plugin --read --seed --set --threshold -i -o",
    ),
    "hindcast command": (
        lambda: flags("hindcast"),
        "--end --horizon --input --members --out --plugin --read --reference --refit --scheme --scores "
        "--seed --set --start --threshold -i -o",
    ),
    "init command": (lambda: flags("init"), "--list --template"),
    "inspect command": (lambda: flags("inspect"), "--reader --set --variable"),
    "reproduce command": (lambda: flags("reproduce"), "--config"),
    "run command": (lambda: flags("run"), "--as-of --config --local --product --reissue"),
    "serve command": (lambda: flags("serve"), "--config --json"),
    "status command": (lambda: flags("status"), "--config --json --product"),
    "plugins command": (lambda: flags("plugins"), "--config --name --plugin"),
}


@pytest.mark.parametrize("part", PINNED)
def test_no_public_name_has_gone(part):
    present, pinned = PINNED[part]
    assert set(pinned.split()) - set(present()) == set()


def test_flags_keep_their_bits():
    names = "FALLBACK_USED TOO_DRY TOO_LITTLE_DATA CONSTANT OBSERVATIONS_LATE MODELS_MISSING NO_SKILL NOT_CONVERGED"
    assert [api.Flag[name] for name in [*names.split(), "BEYOND_TRAINING_RANGE"]] == [
        2**bit for bit in range(9)
    ]
