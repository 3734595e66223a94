"""Day-ahead prices from the ENTSO-E Transparency Platform."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml.ElementTree import fromstring

from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE
from pipelines.site.sources import Entsoe
from pipelines.sources.clients.http import Reply
from pipelines.sources.clients.secrets import excerpt, token
from pipelines.sources.errors import RefusedError, SourceError
from pipelines.sources.provider import Batch, Request, price_rows, seconds_of, utc

LONGEST_DAYS = 45  # DE-LU has two time series a day, and a reply may hold at most 100
_URL = "https://web-api.tp.entsoe.eu"
_PAGE_SIZE, _MOST_PAGES = 100, 10
_MOST_TAGS = 500_000  # a full page of quarter-hours has about 60,000
_BAN_SECONDS = 600  # what follows more than 400 requests in a minute
_ZONES = """
    AT 10YAT-APG------L  BE 10YBE----------2  BG 10YCA-BULGARIA-R  CH 10YCH-SWISSGRIDZ  CZ 10YCZ-CEPS-----N
    DE-LU 10Y1001A1001A82H  DK1 10YDK-1--------W  DK2 10YDK-2--------M  EE 10Y1001A1001A39I
    ES 10YES-REE------0  FI 10YFI-1--------U  FR 10YFR-RTE------C  GR 10YGR-HTSO-----Y  HR 10YHR-HEP------M
    HU 10YHU-MAVIR----U  IE 10Y1001A1001A59C  IT-North 10Y1001A1001A73I  IT-Centre-North 10Y1001A1001A70O
    IT-Centre-South 10Y1001A1001A71M  IT-South 10Y1001A1001A788  IT-Sardinia 10Y1001A1001A74G
    IT-Calabria 10Y1001C--00096J
    IT-Sicily 10Y1001A1001A75E  LT 10YLT-1001A0008Q  LV 10YLV-1001A00074  ME 10YCS-CG-TSO---S
    MK 10YMK-MEPSO----8  NL 10YNL----------L  NO1 10YNO-1--------2  NO2 10YNO-2--------T  NO3 10YNO-3--------J
    NO4 10YNO-4--------9  NO5 10Y1001A1001A48H  PL 10YPL-AREA-----S  PT 10YPT-REN------W  RO 10YRO-TEL------P
    RS 10YCS-SERBIATSOV  SE1 10Y1001A1001A44P  SE2 10Y1001A1001A45N  SE3 10Y1001A1001A46L
    SE4 10Y1001A1001A47J  SI 10YSI-ELES-----O  SK 10YSK-SEPS-----K
"""
EIC_CODES = dict(re.findall(r"(\S+) (\S+)", _ZONES))


def zone_name(zone: str) -> str | None:
    """Return the standard spelling of a bidding zone's name, or None if it is unknown.

    >>> zone_name("no_3"), zone_name("DE")
    ('NO3', 'DE-LU')
    """
    names = {name.replace("-", "").upper(): name for name in EIC_CODES} | {"DE": "DE-LU", "LU": "DE-LU"}
    return names.get(re.sub(r"[ _-]", "", zone).upper())


def fetch(source: Entsoe, request: Request) -> Iterator[Batch]:
    """Yield the prices of the zone's day-ahead auction, in pages of a hundred time series."""
    code = EIC_CODES.get(zone_name(source.zone) or "", source.zone)
    if not re.fullmatch(r"\d\dY[A-Z0-9-]{13}", code):
        raise RefusedError(f"There is no zone {code}. Give its EIC code, or one of {', '.join(EIC_CODES)}.")
    query = {
        "securityToken": token(source.token_env),
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": code,
        "out_Domain": code,
        "periodStart": f"{utc(request.start):%Y%m%d%H}00",
        "periodEnd": f"{utc(request.end + HOUR - 1):%Y%m%d%H}00",
    }
    for page in range(_MOST_PAGES):
        reply = request.http.request(
            f"{source.url or _URL}/api",
            query | {"offset": page * _PAGE_SIZE},  # without it, more than a page is refused
            timeout=source.timeout.total_seconds(),
            rate_limit_pause=_BAN_SECONDS,
        )
        page_series = _time_series(reply, source)
        for series in page_series:
            sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position") or 1
            is_day_ahead = _text(series, "contract_MarketAgreement.type") in ("A01", "")
            if int(sequence) == source.sequence and is_day_ahead:
                yield from _batches(source, series, code, request.now)
        if len(page_series) < _PAGE_SIZE:
            return


def _text(element: Element, *path: str) -> str:
    return (element.findtext("/".join(f"{{*}}{name}" for name in path)) or "").strip()


def _time_series(reply: Reply, source: Entsoe) -> list[Element]:
    """Return a reply's TimeSeries elements, or raise the error that its acknowledgement describes."""
    if reply.body.count(b"<") + reply.body.count(b"=") > _MOST_TAGS:
        raise SourceError(f"{reply.server} sent more than the limit of {_MOST_TAGS:,} XML tags.")
    try:
        document = fromstring(reply.body.lstrip())
    except ParseError:
        document = Element("")
    if document.tag.endswith("Acknowledgement_MarketDocument"):
        # One code serves for no data and for a bad token, and the status varies, so the text decides.
        reason = excerpt(_text(document, "Reason", "text"))
        if reason.lower().startswith("no matching data"):
            return []
        remedy = f"the token in {source.token_env}" if "authent" in reason.lower() else "the source's keys"
        raise RefusedError(f"{reply.server} answered: {reason}. Check {remedy}.")
    if reply.status != 200:
        raise reply.error()
    if not document.tag.endswith("Publication_MarketDocument"):
        raise SourceError(f"{reply.server} sent no whole document of prices.")
    return list(document.findall("{*}TimeSeries"))


def _batches(source: Entsoe, series: Element, code: str, now: int) -> Iterator[Batch]:
    """Yield the prices of each Period. In curve type A03, an omitted point repeats the one before."""
    unit = (
        f"{_text(series, 'currency_Unit.name') or 'EUR'}/{_text(series, 'price_Measure_Unit.name') or 'MWH'}"
    )
    domain = _text(series, "in_Domain.mRID") or code
    warning = None if domain == code else f"The reply is for the zone {excerpt(domain)}, and not for {code}."
    for period in series.findall("{*}Period"):
        start, end = (seconds_of(_text(period, "timeInterval", edge)) for edge in ("start", "end"))
        resolution = re.fullmatch(r"PT([1-9]\d*)([MH])", _text(period, "resolution"))
        if not resolution or end - start > 400 * DAY:
            raise ValueError("a period has no usable resolution or length")
        step = int(resolution[1]) * (MINUTE if resolution[2] == "M" else HOUR)
        starts = np.arange(start, end, step)
        prices = np.full(len(starts), np.nan)
        for point in period.findall("{*}Point"):
            if 1 <= (position := int(_text(point, "position"))) <= len(prices):
                prices[position - 1] = float(_text(point, "price.amount"))
        if _text(series, "curveType") != "A01":  # a point that equals the one before is left out, to the end
            prices = prices[np.maximum.accumulate(np.arange(len(prices)) * np.isfinite(prices))]
        rows = price_rows(source, starts, starts + step, prices, now)
        yield Batch(rows, excerpt(unit).replace("WH", "Wh"), warning=warning)
