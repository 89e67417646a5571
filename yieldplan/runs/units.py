"""The units that cells and headers carry."""

import re

# Each dimension's units, in its first one.
_SIZES = {
    "mass": "kg kgs kilo kilos kilograms 1, g gr gram grams 1e-3, mg 1e-6, µg ug 1e-9, "
    "t to tonne tonnes 1e3, lb lbs 0.45359237, oz 0.028349523125",
    "volume": "l ltr litre litres liter liters 1, ml 1e-3, µl ul 1e-6, hl 100, m3 m³ 1e3",
    "length": "m meter meters metre metres 1, nm 1e-9, µm um 1e-6, mm 1e-3, cm 1e-2, km 1e3, "
    "yd yds yard yards 0.9144, ft feet 0.3048",
    "area": "m2 m² sqm 1",
    "gallons": "gal gallons 1",  # which differ by country, as tons do
    "tons": "ton tons 1",
    **{name: f"{name} 1" for name in ("bbl", "bu")},
    "moles": "mol 1, mmol 1e-3",
    "pieces": "pc pcs pce piece pieces ea each st stk stück nos unit units 1",
}
_QUANTITIES = {
    name.casefold(): (dimension, float(group.split()[-1]))
    for dimension, groups in _SIZES.items()
    for group in groups.split(", ")
    for name in group.split()[:-1]
}
# Not "A", "B", "C", "K" or "M", which also end labels such as 2A, or stand for thousands.
_OTHERS = frozenset(
    "h hr hrs hour hours min mins s sec d day days ° °c °f degc bar mbar psi pa kpa mpa atm rpm hz "
    'kw kwh ppm ppb " ″'.split()
)
_CURRENCY = re.compile(
    r"(US|[ACR])?\$|[€£¥₹₩₽₺]|zł|kr\.?|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|CZK|BRL|MXN"
)
_SIGNS = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "inr": "₹"}
_BEFORE = re.compile(rf"(?P<sign>[-+\u2212]?)(?P<unit>{_CURRENCY.pattern}) ?(?P<number>.*[0-9])")
_AFTER = re.compile(
    r"(?P<number>[-+\u2212]?[0-9.,' \u2019]*[0-9](?:e[-+][0-9]+)?-?) ?(?P<unit>[^0-9 ][^ ]{0,11})"
)


def is_currency(unit: str) -> bool:
    return bool(_CURRENCY.fullmatch(unit))


def is_quantity(unit: str) -> bool:
    """Whether something can be started or made in this unit."""
    return unit != "M" and normal(unit) in _QUANTITIES


def is_pieces(unit: str) -> bool:
    return factor(unit, "pieces") is not None


def is_unit(text: str) -> bool:
    parts = text.split("/")
    return len(parts) <= 3 and all(
        is_quantity(part) or normal(part) in _OTHERS or is_currency(part) for part in parts
    )


def normal(unit: str) -> str:
    """The form in which units are compared."""
    folded = unit.casefold().replace("º", "°").replace(" ", "").rstrip(".")
    return _SIGNS.get(folded, folded)


def factor(unit: str, into: str) -> float | None:
    """What turns an amount in one unit into the other, or None where nothing does.

    An amount without a unit is taken to be in the other's.
    """
    if not (unit and into) or normal(unit) == normal(into):
        return 1.0
    one, other = _QUANTITIES.get(normal(unit)), _QUANTITIES.get(normal(into))
    return one[1] / other[1] if one and other and one[0] == other[0] else None


def split(text: str) -> tuple[str, str]:
    """What may be a number, and its known unit: "24" and "h" for "24h". The unit may be empty."""
    text = re.sub(r"(?<=[0-9])[.,][-\u2013]$", "", text)  # the Swiss 40.-
    if match := _BEFORE.fullmatch(text):
        return match["sign"] + match["number"], match["unit"]
    if (match := _AFTER.fullmatch(text)) and is_unit(match["unit"]):
        return match["number"], match["unit"]
    return text, ""
