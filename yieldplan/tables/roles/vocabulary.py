"""What a header says, in plain words and in those of SAP, ERPNext, Odoo and Dynamics."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from yieldplan.runs import units
from yieldplan.tables.table import words

Concept: TypeAlias = Literal["yield", "started", "good", "scrap"]


def _set(listed: str) -> frozenset[str]:
    return frozenset(listed.split())


YIELD = _set("yield yields yld ausbeute rendement rendimiento rendimento resa fpy rty")
# The words of each concept, in ranks: an earlier rank says more surely what a column is.
_CONCEPTS: dict[Concept, list[frozenset[str]]] = {
    "yield": [YIELD, _set("recovery")],
    "scrap": [
        _set(
            "scrap scrapped reject rejects rejected rejection defect defects defective waste "
            "wastage wasted rework loss losses lost bad fail fails failed failures error nok ng "
            "spoilage spoiled shrinkage nonconforming discarded ausschuss verlust xmnga iasmg "
            "rebut merma failure fallout dppm dpmo"
        )
    ],
    "good": [
        _set("good gut accepted passed pass ok conforming saleable sellable usable lmnga gmnga"),
        _set(
            "output out produced production manufactured made completed complete finished "
            "delivered received receipt gr confirmed cnf conf net packed done recovered harvested "
            "geliefert gelieferte rückgemeldete ist gwemg igmng wemng shipped built producing "
            "ausbringung produite"
        ),
        _set("actual final end"),
    ],
    "started": [
        _set(
            "started start starts starting stup input in issued charged loaded fed feed launched "
            "initial gross tested inspected processed einsatz released raw filled charge"
        ),
        _set(
            "order ordered target planned plan scheduled sched operation job lot batch required "
            "theoretical tomake soll auftrags vorgangs gesamt losgrösse gamng psmng mgvrg"
        ),
        _set("total product item"),
    ],
}
LOSSES = _set("loss losses verlust shrinkage")  # which may be shares even without a sign of it
ERP_STARTED = 1  # the rank from which a started quantity is only what was planned
_QUANTITY = _set(
    "qty qtys quantity quantities quantité menge amount count size weight wt mass volume vol"
)
_QUANTITY_PROPER = _set("qty quantity quantité menge")
_PROPERTIES = _set("weight wt mass volume vol size")
_AMOUNTS = _set("total planned ordered gamng psmng mgvrg losgrösse")  # with no word for quantity
_SHARE = _set(
    "pct percent percentage perc prozent rate ratio share fraction frac quote factor ppm dppm dpmo"
)
PER_MILLION = _set("ppm dppm dpmo")
_SHORTFALLS = _set("drop gap detractor detractors miss deficit")  # which make a yield a loss
_FILLERS = (
    _QUANTITY
    | _SHARE
    | _set(
        "of to for as no nr num number # total actual sum process reported first parts items goods "
        "product material batch lot order run gmein meinh base uom overall observed measured"
    )
)
_PLANS = _set("planned plan target expected standard std theoretical budget nominal soll estimated")
# Known before the run, and so not its outcome.
FORESEEN = _PLANS | _set("forecast allowed allowance previous prior prev last goal max min")
RUNNING = _set("cumulative cum running rolling ytd")
WHOLE_ROUTE = _set("overall total rolled rty")
# With one of these, a header is about something else: "input temperature", "loss on drying".
_OTHER_MEASURES = _set(
    "temp temperature pressure time date speed voltage current power ph strength stress point "
    "drying ignition concentration conc density moisture humidity purity grade type id cost price "
    "value hours minutes duration flow width length thickness diameter"
)
_ABOUT_THE_INPUT = _set("drying ignition strength stress point steel metal tangent heat pressure")
# These also name settings and properties: a lathe's feed, a tablet's net weight.
_VAGUE = _set(
    "feed fed loaded charged initial gross tested inspected processed in out net conf gr "
    "rework production actual end final error ng pass recovery shrinkage released raw filled charge"
)
# Beside these, "scrap" is about the run's own outcome, whatever its values: "Scrap reason".
_ACCOUNTS = _set("reason code cause type category cost value comment")
_OUTCOMES = _set("rejected scrapped wasted failed passed reworked remaining remainder")

PRODUCTS = _set(
    "product produit material item part article artikel sku matnr recipe formula model variant bom"
)
ORDERS = _set("order wo mo job auftrag aufnr workorder production reference ref traveler traveller")
LOTS = _set("batch lot charge los")
RUNS = _set("run experiment trial heat")
NUMBERING = _set("id ids uuid guid no nr num number nummer # code")
COUNTERS = _set("serial index idx sample row confirmation")
STEPS = _set(
    "operation opération operación oper op step étape activity stage task routing "
    "vorgang arbeitsgang vornr"
)
STATIONS = _set(
    "process phase station workstation center centre workcenter arbeitsplatz seq sequence"
)
STATUSES = _set("status state sttxt systemstatus zustand état statut estado stato")
DATES = _set("date datum timestamp datetime fecha budat")
NOTES = _set("note notes comment comments remark remarks description memo text kurztext")
UNITS = _set("unit uom measure einheit me gmein meins meinh bun")
# Whole numbers under these names label things rather than measure them.
CODES = _set(
    "code type class category group grade line machine reactor site plant supplier vendor "
    "operator shift plate batch lot"
)
MEASURES = (
    _QUANTITY
    | _OTHER_MEASURES - {"id", "type", "grade"}
    | {"rpm", "mw", "viscosity", "cycles", "year"}
)
EQUIPMENT = _set(
    "mould mold tool die cavity center centre resource customer werk station alloy style"
)

# The planner's words for a header that is likely to hold a history, the most telling first.
EXPECTED = (
    "yield started good scrap loss ausbeute gutmenge ausschuss manufactured produced output input "
    "reject rejected rejects delivered qty quantity batch order lot date"
).split()

_COMPOUND = re.compile(r"(.{3,}?)(menge|quote|nummer|nr|datum|qty)")
_PLURAL = re.compile(r"[(\[](?!fractions|ratios|.*ss)([a-z]{2,}s)[)\]]")
_TO_MAKE = re.compile(
    r"\b(to (manufacture|produce|make|build)|for (manufacturing|quantity)|à produire)\b"
)


class Meaning(NamedTuple):
    concept: Concept
    rank: int
    form: Literal["share", "quantity", ""]
    exact: bool  # no word is left over, as "wafers" is in "Wafers started", and none is vague


@lru_cache(maxsize=4096)
def name_words(header: str) -> tuple[str, ...]:
    """With German compounds parted, and ERPNext's and Odoo's phrases as one word."""
    parted = (m.groups() if (m := _COMPOUND.fullmatch(word)) else [word] for word in words(header))
    joined = " ".join(word for parts in parted for word in parts)
    joined = re.sub(r"^of\b", "order", joined) if header[:2] == "OF" else joined  # in French
    return tuple(
        _TO_MAKE.sub("tomake qty", joined)
        .replace("not ok", "nok")
        .replace("uo m", "uom")
        .replace("st up", "stup")
        .split()
    )


def meaning(header: str, unit: str, shows_percent: bool) -> Meaning | None:
    """Which part of a run's outcome the header names, if any."""
    names = set(name_words(header)) - set(words(unit))
    measures = {word for word in names if units.is_quantity(word) and word != "to"}
    if measures or unit:
        names.discard("in" if len(names - measures - _FILLERS) > 1 else "")  # "Output in kg"
    per_something = "/" in unit and len(set(unit.casefold().split("/"))) > 1
    form: Literal["share", "quantity", ""] = ""
    if "%" in header or unit in ("%", "ppm") or shows_percent or names & _SHARE:
        form = "share"
    elif measures or names & _QUANTITY or units.is_quantity(unit) or per_something:
        form = "quantity"
    if names & _OTHER_MEASURES or units.is_currency(unit):
        return None
    if names & YIELD and names & _SHORTFALLS:
        return Meaning("scrap", 0, form or "share", True)
    if form == "share" and names & STEPS and not any(map(str.isalpha, names - STEPS - _SHARE)):
        return Meaning("yield", 1, form, False)  # "Step 2 %"
    if not form and (bracketed := _PLURAL.search(header)) and bracketed[1] not in _ALL_WORDS:
        form = "quantity"  # "Yield (cases)"
    rest = names - measures - _FILLERS
    if names & _PLANS and names & (YIELD | _CONCEPTS["good"][1]) and form == "quantity":
        return Meaning("started", ERP_STARTED, form, True)  # "Theoretical yield (g)"
    hits = [
        (concept, rank)
        for concept, ranks in _CONCEPTS.items()
        for rank, known in enumerate(ranks)
        if names & known
    ]
    # "Yield loss" is a loss, "Confirmed yield" a yield, and "Actual input" an input.
    hits.sort(key=lambda hit: (hit[1] > 0, hit != ("scrap", 0), hit[1]))
    if not hits:
        return Meaning("started", 2, form, True) if names & _QUANTITY_PROPER and not rest else None
    concept, rank = hits[0]
    if names & FORESEEN and concept != "started":
        return None
    known = not rest - _ALL_WORDS
    telling = rest or names & {"actual"}
    exact = known and not (telling and telling <= _VAGUE and not names & _QUANTITY_PROPER)
    if concept == "started" and names <= {"product", *measures} and form and "qty" not in names:
        return Meaning("good", 2, form, False)  # "Product (kg)"
    if concept == "started":
        is_amount = form == "quantity" or bool(names & _AMOUNTS)
        if form == "share" or (rank > 0 and not (known and is_amount)):
            return None
        # "Target weight" and "Total volume" may be properties.
        exact &= rank == 0 or not names & _PROPERTIES or bool(names & LOTS)
        exact &= rank < 2 or bool(names & _QUANTITY_PROPER)
    elif concept == "good" and form == "share":
        return Meaning("yield", 1, form, exact) if rank == 0 else None
    elif concept == "good" and rank == 2 and not (known and form):
        return None
    elif concept == "yield" and form == "quantity":
        return Meaning("good", 0, form, exact)
    return Meaning(concept, rank, form, exact)


_ALL_WORDS = frozenset().union(*(known for ranks in _CONCEPTS.values() for known in ranks))


def tells_of_outcome(header: str) -> bool:
    """Whether it can only be known after the run. "Defect density" may well be known before."""
    names = set(name_words(header))
    lost = names & (_CONCEPTS["scrap"][0] - _VAGUE | {"rework"})
    about = names & _OUTCOMES or (lost and names & (_ACCOUNTS | _QUANTITY_PROPER))
    return bool(about) and not names & (FORESEEN | _ABOUT_THE_INPUT)


def is_planned_yield(header: str) -> bool:
    names = set(name_words(header))
    return bool(names & YIELD and names & _PLANS)
