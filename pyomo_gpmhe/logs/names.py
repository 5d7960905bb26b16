"""The words that exports use for columns with a role. They are matched in lower case."""

import re

from .table import name_key

TIME_NAME = re.compile(
    r"_?(?:(?:elapsed|local|utc|sample|run|batch|process|rel|relative|unix|excel|test|total)"
    r"[ _.]?)?"
    r"(?:t|ts|time|date|date(?:[ _/&]*| and )time|time[ _]?stamp|elapsed|epoch|age|zeit|zeitstempel"
    r"|datum|uhrzeit|datum[ _/]*(?:uhr)?zeit|temps|heure|tiempo|fecha|hora|tijd|tempo|czas|время"
    r"|时间|時間|時刻|日期|seconds|minutes|hours|days)"
    r"(?:[ _/]+(?:in )?(?P<unit>ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days|utc|local))?"
)
TIME_WORD = re.compile(r"time|date|stamp|zeit|datum|fecha|heure|时间|時間|日期")
RUN_NAME = re.compile(
    r"(?:run|batch|lot|charge|experiment|exp|trial|campaign|sheet|file)(?:[ _.-]*(?:id|no|nr|num"
    r"|number|name|#)\.?)?"
)
# Of a piece of equipment, several of which may be logged in one table.
VESSEL_NAME = re.compile(
    r"(?:bio)?(?:rea[ck]tor|vessel|ferment[eo]r|tank|machine|line)(?:[ _.-]*(?:id|no|nr|name|#))?"
)
# In a table with one row for each value: what was measured, where, and the value.
TAG_NAME = re.compile(
    r"_?(?:tag|name|point|var|variable|signal|item|sensor|channel|param|parameter|field|messstelle"
    r"|analyte|analysis|component|determinand|characteristic|property|metric|quantity|pen"
    r"|series|data source)"
    r"(?:[ _]?(?:name|id|code|index|no))?"
)
PLACE_NAME = re.compile(
    r"(?:sampl\w+[ _]?)?(?:point|location|site|station|stream|source|device|probe|asset|equipment"
    r"|_?measurement|test)(?:[ _]?(?:name|id|code|no))?"
)
VALUE_NAME = re.compile(
    r"_?(?:(?:var|tag|num\w*|float|raw|measured|result|reported|final)[ _.]?)?"
    r"(?:values?|val|v|pv|wert|messwert|istwert|valeur|valor|reading|result|ergebnis|值|数值)"
)
# Found in the name of a column that is about a result, but is no part of its signal's name.
REMARK_NAME = re.compile(
    r"analyst|operator|technician|user|\bby$|initials|shift|comment|remark|\bnotes?\b|bemerkung"
    r"|(?<![a-z])(?:rep|dup)(?:licate|eat)?(?![a-z])|qualifier"
    r"|^(?:lab ?)?sample(?:[ _.]*(?:id|no|nr|number|#)\.?)?$"
)
# Labels a row under the data.
SUMMARY = re.compile(
    r"(?:average|avg|mean|sum|total|min|max|minimum|maximum|std\w*|count|median|mittelwert"
    r"|summe)(?:s|[ .]?dev| value)?\W*$",
    re.IGNORECASE,
)
UNITS_LABEL = re.compile(
    r"(?:eng\w*\.? ?|[a-z]+_|result )?units?(?:[ _](?:label|name|code|of measure\w*))?|uom|eu"
    r"|einheit(?:en)?|unités?"
)


def is_time_name(name: str) -> bool:
    """A capital T is a temperature."""
    return name != "T" and bool(TIME_NAME.fullmatch(name_key(name)))
