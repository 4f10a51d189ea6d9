"""The states of the US, and the changes to its counties that made or abolished a code."""

from typing import NamedTuple

from gisspatialstats.io.matching.keys import plain

_STATES = """01 AL Alabama, 02 AK Alaska, 04 AZ Arizona, 05 AR Arkansas, 06 CA California,
08 CO Colorado, 09 CT Connecticut, 10 DE Delaware, 11 DC District of Columbia, 12 FL Florida,
13 GA Georgia, 15 HI Hawaii, 16 ID Idaho, 17 IL Illinois, 18 IN Indiana, 19 IA Iowa, 20 KS Kansas,
21 KY Kentucky, 22 LA Louisiana, 23 ME Maine, 24 MD Maryland, 25 MA Massachusetts, 26 MI Michigan,
27 MN Minnesota, 28 MS Mississippi, 29 MO Missouri, 30 MT Montana, 31 NE Nebraska, 32 NV Nevada,
33 NH New Hampshire, 34 NJ New Jersey, 35 NM New Mexico, 36 NY New York, 37 NC North Carolina,
38 ND North Dakota, 39 OH Ohio, 40 OK Oklahoma, 41 OR Oregon, 42 PA Pennsylvania,
44 RI Rhode Island, 45 SC South Carolina, 46 SD South Dakota, 47 TN Tennessee, 48 TX Texas,
49 UT Utah, 50 VT Vermont, 51 VA Virginia, 53 WA Washington, 54 WV West Virginia, 55 WI Wisconsin,
56 WY Wyoming, 60 AS American Samoa, 66 GU Guam, 69 MP Northern Mariana Islands,
72 PR Puerto Rico, 78 VI Virgin Islands"""
# The code, the postal abbreviation and the name of each.
STATES = [entry.split(maxsplit=2) for entry in _STATES.split(",")]
_POSTAL = {plain(spelling): state[1].lower() for state in STATES for spelling in state}

# The old code and the new one of each county that kept its boundary.
RENAMED = {"46113": "46102", "02270": "02158", "12025": "12086", "29193": "29186"}
RENAMED["51917"] = "51019"  # cancer registries' code for Bedford County with its former city
FORMER_NAMES: dict[tuple[str, ...], str] = {
    ("sd", "shannon"): "oglalalakota",
    ("ak", "wadehampton"): "kusilvak",
    ("fl", "dade"): "miamidade",
}


class Redrawing(NamedTuple):
    """The codes that cover the same ground before and after a change of boundaries."""

    before: str
    after: str
    cause: str


REDRAWINGS = (
    Redrawing(
        "09001 09003 09005 09007 09009 09011 09013 09015",
        "09110 09120 09130 09140 09150 09160 09170 09180 09190",
        "Connecticut's eight counties were replaced by nine planning regions in 2022",
    ),
    Redrawing("02261", "02063 02066", "Valdez-Cordova, Alaska, was split in 2019"),
    Redrawing("51515 51019", "51019", "Bedford city, Virginia, merged with its county in 2013"),
    Redrawing(
        "02201 02280",
        "02195 02198 02275",
        "Wrangell-Petersburg and Prince of Wales-Outer Ketchikan, Alaska, were split in 2008",
    ),
    Redrawing("02232", "02105 02230", "Skagway-Hoonah-Angoon, Alaska, was split in 2007"),
    Redrawing("51560 51005", "51005", "Clifton Forge, Virginia, merged with Alleghany in 2001"),
    Redrawing("", "08014", "Broomfield, Colorado, was split from four counties in 2001"),
    Redrawing(
        "30113 30031 30067",
        "30031 30067",
        "Yellowstone National Park, Montana, merged with Gallatin and Park in 1997",
    ),
    Redrawing("51780 51083", "51083", "South Boston, Virginia, merged with Halifax in 1995"),
    Redrawing("02231", "02282 02105 02230", "Skagway-Yakutat-Angoon, Alaska, was split in 1992"),
    Redrawing("", "02068", "Denali, Alaska, was split from two areas in 1990"),
    Redrawing("02010", "02013 02016", "the Aleutian Islands, Alaska, were split in 1987"),
    Redrawing("02140", "02188", "Kobuk, Alaska, became the larger Northwest Arctic in 1986"),
    Redrawing("", "04012", "La Paz, Arizona, was split from Yuma in 1983"),
    Redrawing("", "35006", "Cibola, New Mexico, was split from Valencia in 1981"),
)
CHANGED = {
    *RENAMED,
    *RENAMED.values(),
    *(code for change in REDRAWINGS for code in f"{change.before} {change.after}".split()),
}


def postal_code(state: str) -> str | None:
    """Return ``mn`` for Minnesota, MN or 27, and None for what is not a state."""
    return _POSTAL.get(plain(state))


def is_state_or_nation(code: str, name: str) -> bool:
    """Tell whether a key, as five digits or as written, is that of a state or of the US."""
    if code.isdecimal() and name.strip():  # a state's own two digits, or those and 000
        return code == "00000" or bool(postal_code(code.removeprefix("000").removesuffix("000")))
    return bool(postal_code(name)) or plain(name) in ("united states", "0100000us")


def redrawn(areas: set[str], listed: set[str], with_data: set[str]) -> dict[Redrawing, set[str]]:
    """Map each change of boundaries that affects a join to the areas that it leaves without data.

    All three arguments are sets of county codes: the layer's ``areas``, the codes ``listed`` in the
    table, and the listed ones ``with_data``.
    """
    found, lacking, unused = {}, areas - with_data, with_data - areas
    for change in REDRAWINGS:
        before, after = set(change.before.split()), set(change.after.split())
        if not before:
            # A new county was cut from others that kept their codes. The only sign of an older
            # table is that the new county lacks data while the rest of its state has some.
            state = {code for code in areas if code[:2] == change.after[:2]}
            if len(state) > 1 and state & lacking & after and state & lacking <= CHANGED:
                found[change] = after
        elif unused & (before ^ after) or (
            before <= listed - with_data and lacking & (before | after)
        ):
            # The table has data under a changed code that the layer lacks, or has only empty rows
            # for the former counties.
            found[change] = lacking & (before | after)
        elif after < before and after <= with_data and lacking & (before - after):
            found[change] = lacking & before  # a merged county is counted in its successor
    return found
