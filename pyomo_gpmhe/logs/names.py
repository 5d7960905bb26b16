"""The words that exports use for columns with a role. They are matched in lower case."""

import re

from .table import name_key

# "timestamp", "date/time", "elapsed time in min" or "t_s"
TIME_NAME = re.compile(
    r"_?"
    r"(?:(?:elapsed|local|utc|sample|run|batch|process|rel|relative|unix|excel|test|total)[ _.]?)?"
    r"(?:t|ts|time|date|date(?:[ _/&]*| and )time|time[ _]?stamp|elapsed|epoch|age"
    r"|zeit|zeitstempel|datum|uhrzeit|datum[ _/]*(?:uhr)?zeit"
    r"|temps|heure|tiempo|fecha|hora|tijd|tempo|czas|время|时间|時間|時刻|日期"
    r"|seconds|minutes|hours|days)"
    r"(?:[ _/]+(?:in )?(?P<unit>ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days|utc|local))?"
)
# Found anywhere in a name, as in "logger time".
TIME_WORD = re.compile(r"time|date|stamp|zeit|datum|fecha|heure|时间|時間|日期")

# "batch", "run_id" or "lot no."
RUN_NAME = re.compile(
    r"(?:run|batch|lot|charge|experiment|exp|trial|campaign|sheet|file)"
    r"(?:[ _.-]*(?:id|no|nr|num|number|name|#)\.?)?"
)
# Of a piece of equipment, several of which may be logged in one table: "reactor" or "tank no".
VESSEL_NAME = re.compile(
    r"(?:bio)?(?:rea[ck]tor|vessel|ferment[eo]r|tank|machine|line)(?:[ _.-]*(?:id|no|nr|name|#))?"
)

# A table with one row for each value says what was measured, like "tagname" or "analyte",
TAG_NAME = re.compile(
    r"_?(?:tag|name|point|var|variable|signal|item|sensor|channel|param|parameter|field|messstelle"
    r"|analyte|analysis|component|determinand|characteristic|property|metric|quantity|pen"
    r"|series|data source)"
    r"(?:[ _]?(?:name|id|code|index|no))?"
)
# where, like "sampling point" or "device_id",
PLACE_NAME = re.compile(
    r"(?:sampl\w+[ _]?)?"
    r"(?:point|location|site|station|stream|source|device|probe|asset|equipment|_?measurement|test)"
    r"(?:[ _]?(?:name|id|code|no))?"
)
# and the value, like "pv" or "reported result".
VALUE_NAME = re.compile(
    r"_?(?:(?:var|tag|num\w*|float|raw|measured|result|reported|final)[ _.]?)?"
    r"(?:values?|val|v|pv|wert|messwert|istwert|valeur|valor|reading|result|ergebnis|值|数值)"
)
# Found in the name of a column that is about a result, but is no part of its signal's name:
# "approved by", "replicate" or "lab sample no."
REMARK_NAME = re.compile(
    r"analyst|operator|technician|user|\bby$|initials|shift|comment|remark|\bnotes?\b|bemerkung"
    r"|(?<![a-z])(?:rep|dup)(?:licate|eat)?(?![a-z])|qualifier"
    r"|^(?:lab ?)?sample(?:[ _.]*(?:id|no|nr|number|#)\.?)?$"
)

# Labels a row under the data: "Totals", "Std dev" or "Max value:".
SUMMARY = re.compile(
    r"(?:average|avg|mean|sum|total|min|max|minimum|maximum|std\w*|count|median|mittelwert|summe)"
    r"(?:s|[ .]?dev| value)?\W*$",
    re.IGNORECASE,
)
# Labels a row or a column of units: "eng. units", "unit of measure" or "uom".
UNITS_LABEL = re.compile(
    r"(?:eng\w*\.? ?|[a-z]+_|result )?units?(?:[ _](?:label|name|code|of measure\w*))?"
    r"|uom|eu|einheit(?:en)?|unités?"
)


def is_time_name(name: str) -> bool:
    """A capital T is a temperature."""
    return name != "T" and bool(TIME_NAME.fullmatch(name_key(name)))
