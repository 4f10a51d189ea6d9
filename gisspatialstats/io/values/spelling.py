"""How people spell numbers and missing values. The patterns suit both ``re`` and Arrow."""

import re

_EXPONENT = r"(?:[eE][+-]?[0-9]{1,3})?"
GROUP_MARKS = " \xa0\u202f\u2009'’"


def _number(decimal: str, thousands: str) -> str:
    groups = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{GROUP_MARKS}][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    whole = rf"(?:[0-9]+|{groups}|{lakhs})" if thousands == "," else rf"(?:[0-9]+|{groups})"
    return rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}"


# By decimal mark. A cell such as 1,234 fits both.
NUMBER = {".": _number(".", ","), ",": _number(",", ".")}

# A remark after a number: 12.4 (Unreliable), 12.4 [e], 12.4*, 1234(r567).
FLAG = r"\s*(?:\([^()0-9]+\)|\([a-z][0-9]+\)|\[[^\[\]0-9]+\]|[*†‡§¶#^~!¹²³⁰⁴-⁹ᵃᵇᶜ]+)"
# Statistical offices' status letters: 6.1 u, 4.2 bp. They could be units too.
LETTER_FLAG = "[ \xa0][bcdefinprsuz]{1,3}"
UNIT = "[%‰°$€£¥]"

# A bound in place of a value: <5, 3 or fewer, ND (0.5).
CENSORED = (
    r"(?:[<>]=?|[≤≥]|(?:less|fewer) than) ?[0-9][0-9.,]*%?|[0-9][0-9.,]* or (?:fewer|less)"
    r"|(?:nd|bdl) ?(?:< ?[0-9][0-9.,]*|\(<? ?[0-9][0-9.,]*\))"
)
# The start of an upper limit that the value cannot equal: <5, but not <=5.
STRICT_LIMIT = "< ?[0-9]"
# A laboratory's words for less than it can measure.
UNDETECTED = r"< ?(?:lod|loq|dl|mdl|rl)|bdl|not detected"
# Missing in any column.
MISSING = (
    r"[*†‡§¶#^~?.:…_/\\–—−-]+|n[./]? ?a\.?|<na>|null|\\n|(?-i:NaN|nan|NAN)|missing"
    r"|[(\[]?(?:data )?(?:suppressed|unreliable|unstable|withheld|censored|redacted|masked"
    r"|confidential|unavailable|no ?data|insufficient data"
    r"|not (?:available|applicable|reported|calculated|shown|stated|recorded|measured))[.)\]]?"
    r"|#(?:n/a|div/[0-9]!|value!|ref!|name\?|num!|null!)"
)
# Missing among numbers, but perhaps a category or a bound of one among words.
NO_NUMBER = (
    rf"{MISSING}|{CENSORED}|{UNDETECTED}|none|unknown|nan|[+-]?inf(?:inity)?"
    r"|n[./]?[drsc]\.?|k\. ?a\.|\([a-z]{1,2}\)|\[[a-z]{1,3}\]|:[ \xa0]?[a-z]{0,3}(?:@[a-z])?"
)

_ANY_NUMBER = re.compile(
    rf"{UNIT}? ?[−–]?(?:{NUMBER['.']}|{NUMBER[',']}) ?{UNIT}?(?:{FLAG}|{LETTER_FLAG})?", re.ASCII
)
_NO_NUMBER = re.compile(NO_NUMBER, re.IGNORECASE)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number in any spelling."""
    return len(cell) < 200 and _ANY_NUMBER.fullmatch(cell) is not None


def is_marker(cell: str) -> bool:
    """Tell whether a cell stands for a missing number."""
    return _NO_NUMBER.fullmatch(cell) is not None
