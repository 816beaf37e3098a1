"""What each service calls its series, and how it is asked for one."""

import hashlib
import json
import re
from typing import NamedTuple

from fancast.data.online.alfred import fetch_vintages, vintage_days
from fancast.data.online.client import SIZE_ADVICE, Client, Unavailable
from fancast.errors import InputError

ADDRESSES = {
    "fred": "https://fred.stlouisfed.org/graph/fredgraph.csv",
    "alfred": "https://alfred.stlouisfed.org/graph/alfredgraph.csv",
    "boe": "https://www.bankofengland.co.uk/boeapps/database/_iadb-fromshowcolumns.asp",
    "ons": "https://www.ons.gov.uk/generator",
    "ons-search": "https://api.beta.ons.gov.uk/v1/search",
    "ecb": "https://data-api.ecb.europa.eu/service/data",
    "eurostat": "https://ec.europa.eu/eurostat/api/dissemination/sdmx/2.1/data",
    "oecd": "https://sdmx.oecd.org/public/rest/data",
    "bis": "https://stats.bis.org/api/v1/data",
}
#: How each SDMX 2.1 service is asked for CSV.
SDMX = {
    "ecb": {"format": "csvdata", "detail": "dataonly"},
    "eurostat": {"format": "SDMX-CSV"},
    "oecd": {"format": "csvfile"},
    "bis": {"format": "csv", "detail": "dataonly"},
}
_EXAMPLES = {
    "fred": "CPIAUCSL",
    "ons": "D7BT",
    "boe": "IUDBEDR",
    "ecb": "EXR/M.USD.EUR.SP00.A",
    "eurostat": "une_rt_m/M.SA.TOTAL.PC_ACT.T.DE",
    "oecd": "OECD.SDD.STES,DSD_STES@DF_CLI/GBR.M.LI...AA...H",
    "bis": "WS_CBPOL/M.GB",
    "alfred": "GDPC1/2010Q1:2020Q4",
}
_FLOW_AND_KEY = r"\w[\w.,@$-]{0,150}/(?=[.+]*\w)[\w.+@$-]{1,1000}"
_QUEUED = re.compile(rb"(?is)\W*[<{].*(queued|asynchronous|submitted)")
_CODES = {
    "fred": r"\w{1,60}",
    "alfred": r"\w{1,60}/[\w:+-]+",
    "boe": r"\w{1,60}",
    "ons": r"\w{4,5}(/\w{1,20})?",
}


class Source(NamedTuple):
    """A service, and its code for one or more series."""

    service: str
    code: str

    @property
    def file_name(self) -> str:
        """What its copy is called in the cache."""
        if self.service not in (*SDMX, "alfred"):
            return f"{self.service}-{self.code.replace('/', '-')}.csv"
        digest = hashlib.sha256(self.code.encode()).hexdigest()[:12]
        return f"{self.service}-{re.sub(r'\W+', '-', self.code)[:80]}-{digest}.csv"


def parse_source(source: object) -> Source:
    """Read text such as "fred:CPIAUCSL"."""
    service, _, code = str(source).strip().partition(":")
    service = service.lower()
    if service == "ecb" and "/" not in code:  # its portal shows the flow as part of the key
        code = code.replace(".", "/", 1)
    if service not in _EXAMPLES:
        raise InputError(
            f"{source!r} is not like 'fred:CPIAUCSL'. The services are {', '.join(_EXAMPLES)}."
        )
    if not re.fullmatch(_CODES.get(service, _FLOW_AND_KEY), code, re.ASCII):
        raise InputError(f"{source!r} is not like '{service}:{_EXAMPLES[service]}'.")
    if service == "alfred":
        vintage_days(code.upper().partition("/")[2])
    return Source(service, code if service in SDMX else code.upper())


def _ons_page(code: str, client: Client) -> str:
    """The ONS keeps a series under its topic and data set, which its search reports."""
    series, _, dataset = code.lower().partition("/")
    query = {"content_type": "timeseries", "cdids": series.upper()}
    answer = client.get(ADDRESSES["ons-search"], query)
    try:
        pages = [str(item["uri"]) for item in json.loads(answer)["items"] or ()]
    except (ValueError, KeyError, TypeError) as error:
        raise Unavailable("The ONS search gave an answer that fancast cannot read.") from error
    found = {page.rsplit("/", 1)[-1]: page for page in pages if f"/timeseries/{series}/" in page}
    if dataset in found or (not dataset and len(found) == 1):
        return found[dataset or next(iter(found))]
    choices = ", ".join(f"'ons:{series.upper()}/{name.upper()}'" for name in found)
    raise InputError(f"Choose its data set: {choices}." if found else "The ONS has no such series.")


def fetch(source: Source, client: Client) -> bytes:
    """The service's answer, which ought to be a CSV file."""
    service, code = source
    address = ADDRESSES[service]
    if service in SDMX:
        answer = client.get(f"{address}/{code}", SDMX[service])
        if _QUEUED.match(answer[:5000]):
            raise Unavailable(f"The request is so large that the service queued it. {SIZE_ADVICE}")
        return answer
    if service == "fred":  # it is reported to stall agents that it does not know
        return client.get(address, {"id": code}, plain_agent=True)
    if service == "alfred":
        return fetch_vintages(address, code, client)
    if service == "ons":
        return client.get(address, {"format": "csv", "uri": _ons_page(code, client)})
    query = {"csv.x": "yes", "Datefrom": "01/Jan/1963", "Dateto": "now", "SeriesCodes": code}
    return client.get(address, query | {"CSVF": "TN", "UsingCodes": "Y", "VPD": "Y"})
