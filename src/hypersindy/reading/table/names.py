"""What the heading of a column says: its name, its unit, and the role that it hints at."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from hypersindy.reading.table import Column

_TIME_UNIT = r"[mµμun]?s|[mµμun]?secs?|(?:milli|micro|nano)?seconds?|mins?|minutes?|h|hrs?|hours?"
_TIME_UNIT += r"|d|days?|weeks?|months?|yrs?|years?"
_ONE_UNIT = (
    rf"(?:{_TIME_UNIT}|[kMGcmµμunp]?(?:m|g|l|L|M|V|A|N|W|J|Hz|Pa|bar|mol|rad|Ω|T)|K|°[CF]?"
    r"|deg ?[CF]?|degrees?|microns?|px|pixels?|%|ppm|rpm|psi|dB|[aA]\.?[uU]\.?|counts?|[Vv]olts?"
    r"|mmHg|met(?:er|re)s?|units?)(?:[-^]-?\d|(?<=[ms])[23]|[²³])?"
)
UNIT = re.compile(rf"(?:1/)?{_ONE_UNIT}(?:[/·* ]{_ONE_UNIT})*")

_TIME = "time|times|timestamp|timestamps|datetime|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间"
_TIME += "|時間|時刻|elapsed"
_SURE_TIME = re.compile(
    rf"(?:(?:elapsed|position|sim|simulation|unix|epoch|rel|relative) )?"
    rf"(?:{_TIME}|time stamp|date time|t)(?: in)?(?: (?:{_TIME_UNIT}|utc))?"
)
_LIKELY_TIME = re.compile(
    rf".*\b(?:{_TIME}|date|datum|fecha|epoch|clock)\b.*|ts|ms|millis|micros|secs?|seconds?"
    r"|minutes?|hours?|days?|weeks?|months?|years?|yr|age|jd|mjd|generation|mon|do ?y"
    r"|(?:dec(?:imal)?|frac(?:tional)?) ?(?:year|yr)|(?:year|yr) ?(?:dec(?:imal)?|frac\w*|ce|ad)"
    r"|yyyy(?: ?mm(?: ?dd\w*)?)?|(?:year|yr) ?mon(?:th)?"
)
# BP alone is as often a blood pressure.
_BEFORE_PRESENT = re.compile(
    r"(?:\b(?:age|time|cal|k?years?|k?yrs?|ka|ky|ma|myr))(?:.* |cal)?"
    r"(?:bp|b2k|ago|before present)\b"
    r"|\bage\b.*\b(?:ka|kyrs?|ky|ma)\b"
)
_MONTHS = (
    "jan(?:uary?|v|vier)?|ene(?:ro)?|djf",
    "feb(?:ruary?|rero)?|f[ée]v(?:r|rier)?|jfm",
    "mar(?:ch|s|zo)?|m[äa]rz?|mrz|fma",
    "apr(?:il)?|avr(?:il)?|abr(?:il)?|mam",
    "mayo?|mai|amj",
    "jun(?:e|io?)?|juin|mjj",
    "jul(?:y|io?)?|juil(?:let)?|jja",
    "aug(?:ust)?|ao[ûu]t|ago(?:sto)?|jas",
    "sep(?:t|tember|tembre|tiembre)?|aso",
    "o[ck]t(?:ober|obre|ubre)?|son",
    "nov(?:ember|embre|iembre)?|ond",
    "de[cz](?:ember)?|d[ée]c(?:embre)?|dic(?:iembre)?|ndj",
)
_COUNTER = re.compile(
    r"(?:frame|index|idx|row|sample|step|time ?step|iter|iteration|tick|slice|scan|obs|record"
    r"|cycle(?= n)|no|nr|num|level 0|unnamed \d+)s?(?: (?:id|no|nr|num|number|index|idx|count))?"
)
_SURE_ID = re.compile(
    r"(?:.* )?id|id .*|(?:traj|trajectory|track|trial|run|replicate|rep|particle|episode|subject"
    r"|reali[sz]ation|path|series|sim|simulation|experiment|session|segment)"
    r"(?:id| ?(?:no|nr|n|num|number|index|idx|name))?"
)
_LIKELY_ID = re.compile(
    r"cell|group|batch|animal|individual|fish|label|well|object|unit|sample|seed"
    r"|mouse|rat|patient|participant|volunteer|specimen"
)
_FLAG = re.compile(r"\b(?:flags?|qc|qa|qual(?:ity|ifier)?|status|cd|remarks?)\b")
_EVENT = re.compile(r"(?:event|dose|amt|bolus)(?: (?:id|no|number|code|type|marker|[mµu]?g.*))?")
_RUN = r"(?<![a-z])(?:run|trial|rep(?:licate|eat)?|traj(?:ectory)?|track|path|reali[sz]ation"
_RUN += r"|sweep|trace(?= #)|data ?set|member|versuch|messung)[ _#.-]*\d+"
RUN = re.compile(_RUN, re.IGNORECASE)
WELL = re.compile(r"[A-P](?:0?[1-9]|1\d|2[0-4])")
# Such a heading leaves the quantity's name to a title, a group or a sheet.
NAMELESS = re.compile("values?|data|signal|x0", re.IGNORECASE)


def label_columns(
    columns: Sequence[Column], headings: Sequence[str], units: Sequence[str] = ()
) -> list[Column]:
    """`columns` under distinct names, taken from `headings` without their units."""
    headings = [" ".join(unicodedata.normalize("NFC", text).split()) for text in headings]
    headings = [re.sub(r"^'(.+)'$", r"\1", heading) for heading in headings]
    parts = [split_unit(heading) for heading in headings]
    uses = Counter(name for name, _ in parts)
    taken: set[str] = set()
    labelled = []
    for i, (column, heading, (name, unit)) in enumerate(zip(columns, headings, parts, strict=True)):
        if uses[name] > 1:
            name = heading
        # A name that is a number would read as a coefficient, and backticks quote names.
        name = f"x{name}" if re.fullmatch(r"[\d.]+", name) else name.replace("`", "'")
        stem, copy = name, 1
        while name and name in taken:
            copy += 1
            name = f"{stem}_{copy}"
        taken.add(name)
        unit = unit or (units[i].strip("()[]- ") if units else "") or column.unit
        labelled.append(replace(column, name=name, unit=unit, heading=heading))
    return labelled


def split_unit(heading: str) -> tuple[str, str]:
    """ "x (mm)" as ("x", "mm")."""
    if re.fullmatch(r"Unnamed: \d+(\.\d+)?", heading):
        return "", ""
    if match := re.fullmatch(r"(.+?)( ?)(?:\[([^][]*)\]|\(((?:[^()]|\([^()]*\))*)\))", heading):
        name, space, square, round_ = match.groups()
        # log(x) and x[0] are names.
        if square is not None and not (square.isdigit() and not space):
            return name, square
        if round_ is not None and ":" in round_ and space:  # A remark, such as a serial number.
            return split_unit(name)[0], split_unit(name)[1] or round_
        if round_ is not None and (space or round_ == "t" or UNIT.fullmatch(round_)):
            return name, "" if round_ == "t" else round_
    match = re.fullmatch(r"(.+?)(?: / |, | in |(?<=CH\d)(?=[VAW]$))(.+)", heading)
    if match and UNIT.fullmatch(match[2]):
        return match[1], match[2]
    return heading, ""


def words(name: str) -> str:
    """`name` as lower-case words: TrackID and track_id are both "track id"."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().lower()


def time_rank(name: str) -> int:
    """2 for a name that means time, 1 for one that may, and otherwise 0."""
    if re.fullmatch(r"T(?:[\W_].*)?", name):  # As often a temperature.
        return 0
    if _SURE_TIME.fullmatch(words(name)):
        return 2
    zone = re.fullmatch("UTC|GMT|CET|[ECMP][SD]T", name)
    return 1 if zone or _LIKELY_TIME.fullmatch(words(name)) or counts_back(name) else 0


def heads_time(heading: str) -> int:
    """The `time_rank` of a heading that may still have its unit."""
    return time_rank(split_unit(heading)[0])


def is_clock(column: Column, rank: int = 1) -> bool:
    """By its format, its cells, or a name of at least that `time_rank`."""
    stamped = column.kind in ("timestamp", "duration")
    return stamped or column.role == "time" or time_rank(column.name) >= rank


def counts_back(heading: str) -> bool:
    """Whether `heading` is that of an age before the present."""
    return bool(_BEFORE_PRESENT.search(words(heading)))


def month_number(name: str) -> int:
    """1 for Jan, January or the season DJF around it, and so on; 0 for any other name."""
    name = name.strip(" .").lower()
    return next((k for k, month in enumerate(_MONTHS, 1) if re.fullmatch(month, name)), 0)


def id_rank(name: str) -> int:
    """2 for a name that means a trajectory's label, 1 for one that may, and otherwise 0."""
    if _LIKELY_ID.fullmatch(words(name)):
        return 1
    return 2 if _SURE_ID.fullmatch(words(name)) else 0


def names_counter(name: str) -> bool:
    return name == "#" or bool(_COUNTER.fullmatch(words(name)))


def names_flag(name: str) -> bool:
    return bool(_FLAG.search(words(name)))


def names_event(name: str) -> bool:
    return bool(_EVENT.fullmatch(words(name)))


def mentions(column: Column, word: str) -> bool:
    return word in words(column.name).split()
