"""What the words in a table mean: headings, months, seasons, units and marks for no value."""

import re
import unicodedata
from functools import lru_cache

from nilometer_plugins.api import units

_MONTHS = (
    "january januar januari janvier enero gennaio janeiro janner",
    "february februar februari fevrier febrero febbraio fevereiro",
    "march marz maerz mrz maart mrt mars marzo marco",
    "april avril abril aprile",
    "may mai mei mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augustus aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_ROLES = {
    "init": r"init(ial(i[sz]ation)?)?( ?(time|date|year))?|issued?( ?(time|date|datetime|at|on))?"
    r"|(forecast )?ref(erence)? ?(time|date)|run ?(time|date)|t0",
    "lead": r"(forecast )?(lead ?(time)?|horizon|step)( ?(in )?(years?|months?|days?|hours?|[hd]))?",
    "time": r"((valid|target|obs|observation|start|local) ?)?(date|time|date ?time|time ?stamp)s?"
    r"( (utc|gmt|local))?|datum|fecha|data|dt|period|zeit(stempel|punkt)?|gmt|utc|valid|target|mess datum"
    r"|(y{4}|a{4}|j{4}) ?mm( ?(dd|jj|tt))?|year ?month|decimal( ?(date|year))?|peak dt|representativ\w* \w+",
    "year": r"((water|hydrological) ?)?years?|year nu|yr|yyyy|yy|wy|jahr|jaar|annee|an|ano|anno|ετος",
    "month": r"months?|month nu|mon|mo|mm|mn|mn?th|monat|maand|mois|mes|mese|seas(on)?|μηνας",
    "day": r"days?|day nu|dd|dy|tag|dag|jour|dia|giorno",
    "doy": r"doy|day of year|julian day|jday|yday",
    "hour": r"hours?|hh|hr|uhrzeit|tid|heure|hora",
    "minute": r"minutes?",
    "member": r"(ens(emble)? ?)?member( ?(id|index|no))?|ens(emble)?|reali[sz]ation|trace|number",
    "model": r"model( ?(id|name))?|gcm",
    "station": r"(station|site|gauge|gage|location|stn|basin|catchment|estacion)s?( ?(id|no|code|number))?"
    r"|staid|monitoring location id",
    "name": r"((station|site|gauge|location) ?)?name|id|region|city|country|entity",
    "lat": r"lat(itude)?",
    "lon": r"lon(g|gitude)?",
    "elevation": r"(\w+ )?elev(ation)?|alt(itude)?",
    "variable": r"variable|param(eter)?( (cd|code))?|element|datatype",
    "units": r"units?( of measure)?",
}
_QUALIFIER = (
    r"\b(unc|uncertainty|err|error|sdev|std|stdev|sd|sigma|confidence|flags?|qc|quality"
    r"|(lower|upper)(?! (?!bound|lim|ci\b|conf|quant|quart|perc|est|range)[a-z])"
    r"|qualifiers?|status|ndays|count|attributes|cd|comments?|notes?|remarks?|souid|qn)\b"
)
_OTHER_UNITS = (
    r"pp[mbt]v?|[ck]?m|ft|feet|%|h?pa|mb|[\w²³^ ]{1,8}/[\w²³^ ]{1,6}|0?\.\d+ ?\D+"
    r"|(1/10|tenths|hundredths) .+|degrees?[_ ](north|east)|10\^\d+ [a-z ]+"
)
NO_VALUE = re.compile(
    r"|[-*?._–—/]+|#?n[./]?a\.?|-?nan|nat|<na>|null|none|nil|nd|n\.d\.|m|miss(ing)?|no ?data|#[a-z/0]+[!?]",
    re.I,
)
NUMBER = re.compile(r"[-+]?(\d[\d.,'’]*|[.,]\d+|\d{1,3}( \d{3})+([.,]\d*)?)([ed][-+]?\d+)?", re.I)
DATE = re.compile(
    r"(?:[^\W\d]{2,9}\.?,? )??(\d{1,4}(?:[-/.]\d{1,2}[-/.]|[-/]|m|年\d{1,2}月)\d{1,4}[.日]?|\d{8}(?=[t ])"
    r"|(?:\d{1,4}(?:st|nd|rd|th)?[-/. ]*(?:de )?)?[^\W\d]{3,10}(?:[-/., ]*(?:de )?\d{1,4}(?:st|nd|rd|th)?){0,2}?)"
    r"(?:(?:t|,? +|_)(\d{1,2}:\d\d\S*(?: (?:-\d\d:?\d\d|[a-z+(]\S*))*|(?<=t)\d{2,6}z?|(?<=\d{8} )\d{4}))?",
    re.I,
)
"""Its groups are the day and the time of day."""


def plain(text: str) -> str:
    """`text` in lower case, without accents, punctuation or anything in brackets."""
    text = re.sub(r"[(\[].*?[)\]]|[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower()))
    return re.sub(r"[\W_]+", " ", text).strip()


@lru_cache(4096)
def month_named(word: str) -> int | None:
    """The month that `word` names or abbreviates, in a western European language."""
    word = plain(word)
    found = [i for i, names in enumerate(_MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 else None


def months_named(word: str) -> tuple[int, int] | None:
    """The first month and the length of a month or season. DJF starts in month 0, the December before."""
    if month := month_named(word):
        return month, 1
    start = "JFMAMJJASONDJFMAMJ".find(word.upper()) + 1 if 3 <= len(word) <= 6 else 0
    return (start - 12 * (start + len(word) // 2 > 12), len(word)) if start else None


def is_date(cell: str) -> bool:
    """Whether the cell spells a date, other than as a bare number."""
    if len(cell) > 60 or not (found := DATE.fullmatch(cell)):
        return False
    word = re.search(r"[^\W\d]{3,}", found[1])
    return word is None or (month_named(word[0]) is not None and 0 < len(re.findall(r"\d+", found[1])) < 3)


def role_of(heading: str) -> str | None:
    """What a column with this heading holds, if not values."""
    words = plain(heading)
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, words)), None)


def qualifies(heading: str) -> bool:
    """Whether the column only says how good the values in another are."""
    return bool(re.search(_QUALIFIER, plain(heading)))


def is_units(text: str) -> bool:
    return bool(units.parse(text) or re.fullmatch(_OTHER_UNITS, text, re.I))


def split_units(heading: str) -> tuple[str, str | None]:
    """The name and the units in a heading like `Flow (m3/s)` or `flow_cfs`."""
    if (found := re.fullmatch(r"(.+?)(?: *[(\[]| in |, )([^()\[\]]+)[)\]]?", heading)) and is_units(found[2]):
        return found[1], found[2].strip()
    words = re.split(r"[_ ]", heading)
    for suffix in ("/".join(words[-2:]), words[-1])[len(words) < 3 : 2 * (len(words) > 1)]:
        letter = len(suffix) == 1 and not re.match(r"t(emp|m|avg|as|$)", words[0], re.I)
        if (units.parse(suffix) or suffix.lower() == "ppm") and suffix.lower() != "in" and not letter:
            return heading, suffix
    return heading, None
