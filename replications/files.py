"""Find or download a script's data files, or say which are needed and where they come from."""

import argparse
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

import fancast as fc
from replications.downloads import RECIPES

#: The columns that a script reads, by file. No columns stands for the file as a whole.
type Needs = Mapping[str, Sequence[str]]

_REAL_TIME = "the Philadelphia Fed's real-time data set, with a column for each vintage"
_SURVEY = "the Philadelphia Fed's Survey of Professional Forecasters"
_GVAR = "the GVAR database of Mohaddes and Raissi"
_CORE = "a stand-in for the variables of Garratt et al. (po e rs r dp y pps hy ys), from UK series"
ORIGINS = {
    "boe_fan_cpi_2004_2013.csv": "the Bank of England's fans, from the R package fanplot: date, "
    "target, assumption, mode, uncertainty and skew",
    "bvar_glp2015.json": "results of the R package BVAR on us_glp2015.csv",
    "bvarsv_residual_sd.csv": "the posterior mean of each residual sd, from the R package bvarsv",
    "chronos2_losses.csv": "the mean pinball loss of Chronos-2, by country, variable and steps",
    "countries_quarterly.csv": f"country, date, growth, inflation and rate, from {_GVAR} (2023)",
    "fred_md_28.csv": "FRED-MD (McCracken and Ng), untransformed",
    "fred_qd_30.csv": "thirty series of FRED-QD (McCracken and Ng), untransformed",
    "fred_qd_full.csv": "all of FRED-QD (McCracken and Ng), untransformed",
    "fred_tcodes.csv": "the transformation codes of FRED-MD and FRED-QD",
    "gvar_quarterly.csv": f"{_GVAR} (2020), from the R package bgvars",
    "riksbank_fan_2005.csv": "the CPI fan of the Riksbank's Inflation Report 2005:1, by quarter: "
    "its mode, and the lower and upper ends of its 90% band",
    "spf_histograms.csv": f"the mean probability of each bin, from {_SURVEY}",
    "spf_mean.csv": f"mean point forecasts by round, from {_SURVEY}",
    "spf_recess.csv": f"RECESS1 to RECESS5, from {_SURVEY}",
    "sweden_labour_quarterly.csv": "unemp_sa, from the OECD and Statistics Sweden",
    "sweden_und1x.csv": "und1x, Statistics Sweden's price index UND1X (later CPIX), from 1980",
    "sweden_villani2009.csv": "the data of Villani (2009), from the R package SteadyStateBVAR",
    "uk_core_proxy_gvar.csv": f"{_CORE} and {_GVAR}",
    "uk_core_proxy_us.csv": f"{_CORE} and FRED-QD",
    "uk_monthly.csv": "ONS D7BT as cpi, and the dollar price of Brent oil as brent",
    "uk_quarterly.csv": "ONS CHMK as rpix, D7BT as cpi, ABMI as gdp and MGSX as unemp; tbill, "
    "bank_rate and cpi_long from the Bank of England's 'A millennium of macroeconomic data'",
    "us_cpi_inflation_chan.csv": "400 times the log change of the BLS's CPI, 1947Q2 to 2011Q3",
    "us_gar_2026.csv": "the BEA's annualised GDP growth, and the Chicago Fed's NFCI",
    "us_gar_abg2019.csv": "growth and nfci, as in Adrian, Boyarchenko and Giannone (2019)",
    "us_gar_coefficients.csv": "another program's quantile regressions on us_gar_abg2019.csv",
    "us_gk2015.csv": "the data of Gertler and Karadi (2015), from the VAR Toolbox",
    "us_glp2015.csv": "the seven series of Giannone, Lenza and Primiceri (2015)",
    "us_primiceri.csv": "inf, une and tbi of Primiceri (2005), from the R package bvarsv",
    "us_quarterly.csv": "GDP, the CPI and unemployment, from FRED-QD (McCracken and Ng)",
    "us_rtdsm_p.csv": f"P, from {_REAL_TIME}",
    "us_rtdsm_routput.csv": f"ROUTPUT, from {_REAL_TIME}",
    "us_rtdsm_ruc.csv": f"RUC, from {_REAL_TIME}",
    "us_uhlig2005.csv": "the data of Uhlig (2005), from the R package VARsignR",
}


def whole_files(*names: str) -> Needs:
    """Files that cannot be built from downloads."""
    return dict.fromkeys(names, ())


def data_folder(arguments: argparse.Namespace, needs: Needs) -> Path:
    """The folder given, or else one filled by downloads. Exits if a needed file cannot be had."""
    folder, can_download = arguments.data, _can_download(needs)
    if folder is None and can_download:
        return _download(needs, arguments.out / "data")
    if folder is None:
        raise SystemExit(
            "This script cannot download all of its data. Give it a folder with these files:\n"
            + _listing(needs, needs)
        )
    if absent := _absent(folder, needs):
        advice = "\nOr give no folder, and the script downloads its series." if can_download else ""
        raise SystemExit(f"{folder} lacks these files:\n{_listing(absent, needs)}{advice}")
    for name, columns in needs.items():
        _require_columns(folder / name, columns)
    return Path(folder)


def has_files(folder: Path, needs: Needs, part: str) -> bool:
    """Whether the files for an optional part of a script are there. If not, says what they are."""
    if absent := _absent(folder, needs):
        print(f"\n{part} is left out, as {folder} lacks these files:\n{_listing(absent, needs)}")
        return False
    for name, columns in needs.items():
        _require_columns(folder / name, columns)
    return True


def reference_file(given: Path | None, folder: Path, name: str) -> Path:
    """Another program's results: the file given, or else the one of that name in the folder."""
    path = given or folder / name
    if not path.is_file():
        raise SystemExit(f"There is no {path}. Give --reference this file:\n{_listing([name], {})}")
    return path


def _can_download(needs: Needs) -> bool:
    return all(
        columns and set(columns) <= set(RECIPES.get(name, ())) for name, columns in needs.items()
    )


def _absent(folder: Path, needs: Needs) -> list[str]:
    return [name for name in needs if not (folder / name).is_file()]


def _item(text: str) -> str:
    return textwrap.fill(f"{text}.", 100, initial_indent="  ", subsequent_indent="      ")


def _listing(names: Iterable[str], needs: Needs) -> str:
    items = []
    for name in names:
        columns = f" (it reads {', '.join(needs[name])})" if needs.get(name) else ""
        items.append(_item(f"{name}{columns}: {ORIGINS[name]}"))
    return "\n".join(items)


def _require_columns(path: Path, columns: Sequence[str]) -> None:
    if not columns:
        return
    try:
        found = fc.read(path).columns
    except fc.InputError as error:
        raise SystemExit(str(error)) from None
    if lacking := [name for name in columns if name not in found]:
        raise SystemExit(f"{path} lacks {', '.join(lacking)}:\n{_listing([path.name], {})}")


def _download(needs: Needs, folder: Path) -> Path:
    print(f"Downloading into {folder}. These are today's vintages, so results will differ from")
    print("any paper's, and from the manual's.")
    for name, columns in needs.items():
        series = {}
        for column in columns:
            recipe = RECIPES[name][column]
            print(_item(f"{column}: {recipe.note}"), flush=True)
            try:
                series[column] = recipe.build()
            except fc.InputError as error:
                raise SystemExit(
                    f"{error}\nOr give the script a folder with these files:\n"
                    + _listing(needs, needs)
                ) from None
        folder.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(series).dropna(how="all").to_csv(folder / name, index_label="date")
    return folder
