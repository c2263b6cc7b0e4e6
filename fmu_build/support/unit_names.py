"""The names of the units of process engineering and Modelica, and the ways people spell them.

The factors are those of NIST Special Publication 811. Gallons and barrels are the US ones.
"""

from __future__ import annotations

import math
import re
from fractions import Fraction

ATMOSPHERE = 101_325
"""The zero of gauge pressure, in Pa."""

PREFIXES = {
    "E": 18, "P": 15, "T": 12, "G": 9, "M": 6, "k": 3, "h": 2, "da": 1, "d": -1, "c": -2, "m": -3,
    "u": -6, "\N{GREEK SMALL LETTER MU}": -6, "n": -9, "p": -12, "f": -15, "a": -18,
}  # fmt: skip
_SMALL, _LARGE = "m u \N{GREEK SMALL LETTER MU} n p f", "k M G T"
PREFIXES_IN_USE = {
    name: prefixes.split()
    for names, prefixes in {
        "m g L l N Pa": f"{_SMALL} {_LARGE} c d da h",
        "A V C F H S T Wb Ohm ohm \N{GREEK CAPITAL LETTER OMEGA} Hz VA var": f"{_SMALL} {_LARGE}",
        "mol kat Bq Gy Sv lm lx cd Ah": f"{_SMALL} {_LARGE}",
        "J W Wh eV": f"{_SMALL} {_LARGE} P E a",
        "s": f"{_SMALL} k M",
        "rad": f"{_SMALL} k",
        "sec sr K M molar torr Torr deg in inch mho": _SMALL,
        "bar psi atm": "m u \N{GREEK SMALL LETTER MU} d c k",
        "Nm Ws Vs As Pas": "m c da k M",
        "cal mole amp volt watt": f"{_SMALL} {_LARGE}",
        "Btu lb lbf gal bbl rpm dyn": "k",
        "t": "M G",
        "yr bpd": "k",
        "P St": "m c",
    }.items()
    for name in names.split()
}

# Each row gives names, and what they are: a factor times a product of other names.
_ROWS: list[tuple[str, float | Fraction, str]] = [
    ("pH pu", 1, "1"),
    ("% percent pct", 0.01, "1"),
    ("‰ permille", 1e-3, "1"),
    ("ppm ppmv ppmw", 1e-6, "1"),
    ("ppb ppbv ppbw", 1e-9, "1"),
    ("sr", 1, "rad2"),
    ("radian radians rads", 1, "rad"),
    ("deg degs degree degrees °", Fraction(math.pi / 180), "rad"),
    ("rev revs revolution revolutions", Fraction(2 * math.pi), "rad"),
    ("rpm", 1, "rev/min"),
    ("rps", 1, "rev/s"),
    ("sec secs second seconds", 1, "s"),
    ("min mins minute minutes", 60, "s"),
    ("h hr hrs hour hours", 3600, "s"),
    ("d day days", 86400, "s"),
    ("yr yrs", 365.25, "d"),
    ("Hz Bq", 1, "1/s"),
    ("metre metres meter meters", 1, "m"),
    ("in inch inches", 0.0254, "m"),
    ("ft foot feet", 0.3048, "m"),
    ("kft", 1000, "ft"),
    ("L l litre litres liter liters ltr", 1e-3, "m3"),
    ("cc", 1, "cm3"),
    ("gal gals gallon gallons USgal", 231, "in3"),
    ("bbl bbls barrel barrels", 42, "gal"),
    ("lps", 1, "L/s"),
    ("lpm", 1, "L/min"),
    ("lph", 1, "L/h"),
    ("MLD", 1, "ML/d"),
    ("cmh", 1, "m3/h"),
    ("gpm USgpm", 1, "gal/min"),
    ("gph", 1, "gal/h"),
    ("gpd", 1, "gal/d"),
    ("mgd", 1e6, "gal/d"),
    ("bph", 1, "bbl/h"),
    ("bpd bopd bwpd", 1, "bbl/d"),
    ("cfs", 1, "ft3/s"),
    ("cfm acfm", 1, "ft3/min"),
    ("cfh", 1, "ft3/h"),
    ("fpm", 1, "ft/min"),
    ("g", 1e-3, "kg"),
    ("mcg", 1, "ug"),
    ("kgs", 1, "kg"),
    ("t mt MT tonne tonnes", 1e3, "kg"),
    ("lb lbs lbm", 0.45359237, "kg"),
    ("tph", 1, "t/h"),
    ("tpd", 1, "t/d"),
    ("mole moles", 1, "mol"),
    ("lbmol", 453.59237, "mol"),
    ("kgmol", 1, "kmol"),
    ("M molar", 1, "mol/L"),
    ("kat", 1, "mol/s"),
    ("N", 1, "kg.m/s2"),
    ("dyn", 1e-5, "N"),
    ("kgf", 9.80665, "N"),
    ("lbf", 9.80665, "lb.m/s2"),
    ("Ns", 1, "N.s"),
    ("Nms Js", 1, "N.m.s"),
    ("Pa", 1, "N/m2"),
    ("bar bars", 1e5, "Pa"),
    ("atm", ATMOSPHERE, "Pa"),
    ("at", 1, "kgf/cm2"),
    ("psi", 1, "lbf/in2"),
    ("torr Torr", Fraction(1, 760), "atm"),
    ("mmHg", 133.322387415, "Pa"),
    ("cmHg", 10, "mmHg"),
    ("inHg", 25.4, "mmHg"),
    ("mmH2O mmWC mmWG mmWS", 9.80665, "Pa"),
    ("cmH2O", 10, "mmH2O"),
    ("mH2O mWC mWS", 1000, "mmH2O"),
    ("inH2O inWC inWG", 25.4, "mmH2O"),
    ("ftH2O", 12, "inH2O"),
    ("Pas", 1, "Pa.s"),
    ("P", 0.1, "Pa.s"),
    ("St", 1, "cm2/s"),
    ("J Nm Ws", 1, "N.m"),
    ("Wh", 3600, "J"),
    ("cal", 4.184, "J"),
    ("Btu", 1055.056, "J"),
    ("MMBtu", 1e6, "Btu"),
    ("eV", 1.602176634e-19, "J"),
    ("W VA var watt", 1, "J/s"),
    ("MVAr MVAR", 1, "Mvar"),
    ("hp", 550, "ft.lbf/s"),
    ("Gy Sv", 1, "J/kg"),
    ("amp amps", 1, "A"),
    ("C As", 1, "A.s"),
    ("Ah", 3600, "C"),
    ("V volt", 1, "W/A"),
    ("F", 1, "C/V"),
    ("Ohm ohm Ohms ohms \N{GREEK CAPITAL LETTER OMEGA}", 1, "V/A"),
    ("S mho", 1, "A/V"),
    ("Wb Vs", 1, "V.s"),
    ("T", 1, "Wb/m2"),
    ("H", 1, "Wb/A"),
    ("lm", 1, "cd.sr"),
    ("lx", 1, "lm/m2"),
    ("degK kelvin delta_degC", 1, "K"),
    ("degC celsius oC", 1, "K @ 273.15"),
    ("degRk degR delta_degF", Fraction(5, 9), "K"),
    ("degF fahrenheit oF", 1, "degRk @ 45967/180"),
]
DEFINITIONS = {name: (factor, of) for names, factor, of in _ROWS for name in names.split()}

# Names that mean one thing in any mix of capitals. "mw" and "mpa" do not.
_ANY_CASE = (
    "pH pu pct percent ppm ppb rpm deg rad sec secs min mins hr hrs hour hours day days mm cm km "
    "in ft ltr litre liter gal bbl lps lpm lph MLD cmh gpm USgpm gph gpd mgd bph bpd bopd bwpd cfs "
    "cfm acfm cfh fpm kg lb lbs tonne tph tpd mol kmol bar mbar atm psi Pa kPa hPa torr mmHg inHg "
    "mmH2O cmH2O inH2O ftH2O mmWC inWC cP cSt kJ kW kWh kV kVA kvar kcal Btu kBtu MMBtu hp Hz kHz "
    "degC degF celsius fahrenheit kelvin"
)
BY_LOWER_CASE = {name.lower(): name for name in _ANY_CASE.split()}

_STANDARD_VOLUME = (
    "a volume of gas at a standard state, which differs between industries",
    '"m3" or "ft3" if the model counts the same volume, or else "kg" or "mol"',
)
_THOUSAND = "a thousand or a million, since M is a thousand in US trade"
# What a pattern might mean, and what to write in its place.
AMBIGUOUS = {
    rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])": advice
    for pattern, advice in {
        r"(?i:[ns]m(?:\^|\*\*)?3|(?:mm?|k)?scf[smhd]?|s(?:lp|cc|l)m|n(?:lpm|cmh))|[NS][lL]": (
            _STANDARD_VOLUME
        ),
        r"(?i:tons?)|T(?=/(?i:h|hr|d|day)\b)": (
            "a metric, a short or a long ton",
            '"t", "short_ton" or "long_ton"',
        ),
        r"kt": ("a knot or a thousand tonnes", '"knot" or "Gg"'),
        r"(?i:mbtu|mbh)": (_THOUSAND, '"kBtu" or "MMBtu"'),
        r"(?i:m(?:bbl|bpd|gal|lbs?|cf[hd]?|cm))|Mm\^?3": (
            _THOUSAND,
            'the number in full, as in "1000*bbl" or "1e6*m3"',
        ),
        r"ML(?=/(?:S|SEC|MIN|H|HR)\b)": ("millilitres or megalitres", '"mL/min" or "ML/h"'),
        r"Mbar|mpa|mw|mwh": ("milli or mega", '"mbar", "MPa", "MW" or "mW"'),
        r"(?<=W/)mK": ("millikelvin or metre kelvin", '"W/(m.K)"'),
        r"ppt": ("parts per thousand or per trillion", '"permille" or "1e-12"'),
        r"gr": ("a gram or a grain", '"g" or "grain"'),
        r"mil": ("an angle or a thousandth of an inch", '"thou" or "mrad"'),
        r"[ckfR]": ("a temperature or a constant of physics", '"degC", "K", "degF" or "degR"'),
    }.items()
}

_DEGREES = r"(?<![^\W\d])(?i:deg(?:ree)?s?\.?|°)[ _]?"
_PRESSURES = r"(?i:bar|psi|Pa|atm|torr|Hg|H2O|WC)"
# Spellings of more than one word, and the capitals of historians, in the order of their use.
REWRITINGS = {
    r"[\N{MINUS SIGN}]": "-",
    r"[·⋅\N{MULTIPLICATION SIGN}]": "*",
    r"\s+per\s+": "/",
    r"\b(?:square|sq)\s+([^\W\d]+)|\b([^\W\d]+)\s+squared\b": r"\1\2^2",
    r"\b(?:cubic|cu)\s+([^\W\d]+)|\b([^\W\d]+)\s+cubed\b": r"\1\2^3",
    "\N{GREEK CAPITAL LETTER DELTA}(?=°|deg)": "delta_",
    r"(?<=delta_)°": "deg",
    _DEGREES + r"(?i:c|celsius|centigrade)\b": "degC",
    _DEGREES + r"(?i:f|fahrenheit)\b": "degF",
    _DEGREES + r"(?i:k|kelvin)\b": "K",
    _DEGREES + r"(?i:r|rankine)\b": "degR",
    r"\bp\.u\.?(?!\w)": "pu",
    r"(?i)\b(?:wt|vol|mol|mass)\.?[ -]?%|% ?(?:RH|wt|vol|mol|w/w|v/v)\b": "%",
    r"(?i)\b(mm|cm|m|in|ft) (H2O|Hg|WC)\b": r"\1\2",
    r"(?i)\bkgf?/cm\^?2 ?(?:g|\(g\))(?!\w)": "atg",
    rf"({_PRESSURES})(?i:[ _-]?(?:(g)(?:auge|age)?|(a)(?:bs(?:olute)?)?))\b": r"\1\2\3",
    rf"({_PRESSURES})(?i: ?[(\[](?:(g)(?:auge|age)?|(a)(?:bs(?:olute)?)?|(d)(?:iff)?)[)\]])": (
        r"\1\2\3\4"
    ),
    r"\bkgm(?=\^?2)": "kg.m",
    r"\bM(?=\^?[23]\b|/(?:S|SEC|MIN|H|HR|D)\b)": "m",
}
PLAIN = re.compile(r"(?:(?:kg|[cm]?m|s|K|L|h|min|Pa|W|%|1)(?:\d|\(\d/\d\))?(?:[./]|$))+")
"""Units that none of those patterns touches. Most runs have no others, and so compile none."""
TIMES_IN_CAPITALS = re.compile(r"(?<=[^1]/)[SHD]\b")
