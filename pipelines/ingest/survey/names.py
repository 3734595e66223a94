"""Interprets a channel's name, in many languages: its role, and which register or phase it is."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from pipelines.ingest.text.cells import fold, words
from pipelines.ingest.text.units import parse_unit

CIRCUIT = "circuit"  # the role of a part of the load
_GAS = "gas gaz erdgas* aardgas* gasverbr* gasz* gasmeter*"
_GAS_CODE = r"(?<![\d.])24\.2\.[13]"
# Each is a whole word, in which a star stands for any letters.
_TOPICS = {
    "other": "react* reakt* blind* *bierna* jalov* apparent schein* induct* indukt* capaciti* "
    "kapazit* dew clear diffuse forecast* prognos* predict* expected theoretic* target budget "
    "previous saving* saved avoided reduction installed capacity limit loss* verlust* specific "
    "spezifisch* *grenze remaining water wasser eau",
    # These give way to a unit of power or energy in the header.
    "no_flow": "volt* *spannung* tension spanning frequen* freq cos pf factor soc humid* hum rltv "
    "direction dir precip* pressure cloud* coverage efficiency percent* ratio count status flag "
    "quality code duration hours runtime rssi signal azimuth elevation gust* multiplier constant ct "
    "id nr serial account ean time error",
    "electrical": "volt* *spannung* freq* udc uac vdc vac",
    "cost": "cost* *kosten* coste* custo* cout* kostnad* revenue* earning* income erlos* importe "
    "bedrag montant charges credit vat fee tax",
    "price": "pric* *preis* prix *prijs* pris elpris* spotpris* precio* prezz* preco* cena ceny hinta "
    "spot elspot* lmp rrp ahead قیمت",
    "tariff": "tarif* tarief* rate",
    "emission": "carbon co2 emission*",
    "irradiance": "irrad* irad* ghi glbl shortwave allsky radiation *strahlung* تابش",
    "temperature": "temp *temperat* *lampotila t2m دما",
    "wind_speed": "windspeed speed ws windgeschw*",
    "wind": "wind* turbine* eolic* eolien*",
    "heat": f"heat heating *warme* *warmte* chaleur fjernvarme* kaukolam* therm therms {_GAS}",
    "gas": _GAS,
    "electricity": "elec electr* elektr* eletr* strom stroom",
    "device": "module* cell panel* heatsink radiator cpu internal device boiler indoor inside room",
    "battery": "batt* bat akku* accu *speicher* storage powerwall",
    "discharge": "discharg* *entlad* ontla* decharg* descarg* scaric*",
    "charge": "charge charged charging laden ladung geladen gespeichert opladen carga carica",
    "part": "self selfcons* *eigenverbr* autocons* direct* *direkt* eps backup standby hybrid rated",
    "appliance": "ev car vehicle wallbox* charger pump heatpump* warmepump* warmtepomp* diverter diverted "
    "boosted boost",
    "sold": "export* *inject* injec* *inyec* *einspeis* *eingespeist* *teruglever* teruggelev* terug "
    "return* received ret feedin feed fed surplus* exceden* *vertid* immess* immission* oddan* oddaw* "
    "dodavk* sold sell sale sales *uberschuss* inmat* innmat* myynti eksport* vendid* vendut* venta "
    "rucklief* ruckspeis* outflow reverse rev betaplal* visszatap* отдача *売電*",
    "bought": "import imported imports importation importad* importat* *bezug* bezogen* offtake "
    "*afname* afgenomen levering* geleverd* delivered prelev* prelie* soutir* pobran* pobor* odber* "
    "purchas* buy bought supply uttag* uttak* osto inflow forward fwd comprad* acquist* vetelez*",
    "solar": "pv fv ppv epv solar* solair* photovolt* fotovolt* zonne* sol solcell* aurinko* *erzeug* "
    "*produc* *produk* produz* produit* generat* generac* gerac* gen yield* *ertrag* *opwek* opgewekt "
    "*opbrengst* tuotan* vyrob* termel* pac pactot eac etoday etotal eday *发电* *発電* خورشید*",
    "load": "load loads *load* consum* consom* conso demand* *usage* use used *verbrauch* *verbruik* "
    "gebruik* last lastgang *forbruk* *forbrug* *kulutus* zuzy* spotreb* poraba potros* fogyaszt* "
    "tarbi* tuketim* потреблен* house household home haus *用电* *使用量* مصرف بار",
    "sun": "pv fv ppv epv solar* solair* photovolt* fotovolt* zonne*",
    "inverter": "inv inverter* sunny *wechselrichter* omvormer* onduleur* inversor* falownik*",
    "energy": "energ* *energie* kwh wh",
    "grid": "grid net netz* netto reseau rete red rede saldo",
    "extreme": "max min maxim* minim* highest lowest piekvermogen spitze*",
    "total": "total* tot totaal* gesamt* sum summe overall site whole mains",
    "rate": "power powr pwr watt* *leistung* *vermogen* puissance potenc* potenza effekt teho "
    "moc vykon demand load last lastgang p pac pactot ppv currently instant* momentan*",
    "count": "*stand* index register* counter cumul* kumul* lifetime odometer",
}
# Phrases and codes, tried on the folded name. OBIS 1.x is taken from the grid, and 2.x is given to it.
_CODES = {
    "other": r"(?<![\d.])(?:[3-9]|[13][0-4])\.(?:[6-9]|29)\.\d|\b[kq]\d$|\b[rq][ic]?[+-](?!\w)|"
    r"/ ?kwp|\br[1-4]_",
    "sold": r"(?<![\d.])2\.(?:[5789]|29)\.\d|\ba-(?!\w)|(?<!\w)-a\b|\bto[ _]?(?:the )?grid|\bins netz|"
    r"\bgrid[ _.]?out\b|(?:^|#)b\d$|^as[ _]kwh|(?:kwh|obis)[ _]2_?8_?[0-4]$|(?<![\d_])2_8_[0-4]\b",
    "bought": r"(?<![\d.])1\.(?:[5789]|29)\.\d|\ba\+|\+a\b|\bfrom[ _]?(?:the )?grid|\b(?:vom|aus dem) netz|"
    r"\bgrid[ _.]?in\b|(?:^|#)e\d$|^ae[ _]kwh|(?:kwh|obis)[ _]1_?8_?[0-4]$|(?<![\d_])1_8_[0-4]\b",
    "gas": _GAS_CODE,
    "heat": _GAS_CODE,
    "irradiance": r"global[ _]?(?:rad|hor|tilt)",
    "extreme": r"(?<![\d.])[12]\.6\.\d|peak (?:demand|power)",
}
_NUMBERINGS = "a b c r s t l f p i ii iii east west south ost sud true false"
_TARIFFS = (
    "ht nt lt hp hc hch hph hchc hchp vt day night dag nacht tag jour nuit dia noche dal piek "
    "spits peak off offpeak on onpeak mid super shoulder normal* normaal* low high laag hoog hoch* nieder* "
    "pleine* creuse* punta llano valle ponta cheia* vazio dzien* noc* paiva* yo controlled* general* weekend "
    "*.tarief *.tarif weekday blanc bleu rouge"
)
_FILLERS = "tarif* tarief* rate phase* fase* heure* zone strefa active actief actif kwh in of the"


@dataclass(frozen=True)
class Meaning:
    """The keywords in a name.

    `topics` are keys of `_TOPICS`, `marks` are words for a register or a phase, and `rest` are the unknown
    words.
    """

    topics: frozenset[str]
    marks: tuple[str, ...]
    rest: frozenset[str]

    def says(self, *topics: str) -> bool:
        """Return True if the name has a keyword of any of these topics."""
        return not self.topics.isdisjoint(topics)

    @property
    def names_a_device(self) -> bool:
        """Whether it names a device or a room, so that a temperature is not the outdoor one."""
        return self.says("device") or not self.rest.isdisjoint({"ac", "dc"})

    @property
    def names_a_tariff(self) -> bool:
        """Whether it names a time-of-use register, whose profile may resemble that of PV."""
        return any(mark != "day" and _pattern(_TARIFFS).fullmatch(mark) for mark in self.marks)

    def is_sibling_of(self, others: "list[Meaning]") -> bool:
        """Return True if the names differ only in the register or the phase.

        >>> meaning("Import T1").is_sibling_of([meaning("Import T2")])
        True
        >>> meaning("P1 import").is_sibling_of([meaning("P1 import T2")])
        False
        """
        first = others[0]
        if any(self.marks == other.marks for other in others) or self.rest != first.rest:
            return False
        if (self.topics ^ first.topics) - {"tariff", "rate", "energy", "electricity"} and not self.says(
            "bought"
        ):
            return False
        own, theirs = Counter(self.marks) - Counter(first.marks), Counter(first.marks) - Counter(self.marks)
        if own and theirs:  # a letter may also name a quantity, as I and P do
            letters = {mark for mark in own + theirs if len(mark) == 1 and mark.isalpha()}
            return len(letters) < 2 or letters <= set("abc") or letters <= set("rst")
        # Off-peak is beside peak, and a controlled load beside the rest; but a numbered part is of its whole.
        extra = own + theirs
        is_worded = bool(self.marks and first.marks) and any(len(m) > 1 and m.isalpha() for m in extra)
        return is_worded or any(mark.startswith("controlled") for mark in extra)


@lru_cache(maxsize=64)
def _pattern(stems: str) -> re.Pattern[str]:
    """Compile words that are separated by spaces, in which `*` stands for any letters."""
    return re.compile("|".join(stem.replace("*", ".*") for stem in fold(stems).split()))


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    """Sort the words of a name into topics, register or phase marks, and unknown words.

    >>> parsed = meaning("Teruglevering laag tarief (kWh)")
    >>> sorted(parsed.topics), parsed.marks
    (['energy', 'sold', 'tariff'], ('laag',))
    """
    name = name[:300]
    topics = {topic for topic, code in _CODES.items() if re.search(code, fold(name))}
    topics |= {"emission"} if "co2" in fold(name) else {"temperature"} if "t2m" in fold(name) else set()
    marks, rest = [], set()
    for word in words(name):
        own = {topic for topic, stems in _TOPICS.items() if _pattern(stems).fullmatch(word)}
        own -= {"load"} if word.endswith(("download", "upload")) else set()
        topics |= own
        if mark := _mark(word, bool(own)):
            marks.append(mark)
        elif not own and not parse_unit(word) and not _pattern(_FILLERS).fullmatch(word):
            rest.add(word)
    return Meaning(frozenset(topics), tuple(marks), frozenset(rest))


def _mark(word: str, has_topic: bool) -> str | None:
    """Return the word if it names a register or a phase, alone or at the end of a compound."""
    if word.isdigit() or _pattern(f"{_NUMBERINGS} {_TARIFFS}").fullmatch(word):
        return word
    return word if has_topic and re.search("(?:normaal|dal|hoog|laag|nacht|[hn]t)$", word) else None


def role_named(name: Meaning) -> str | None:
    """Return the role that a name gives to a power or an energy: "" if unusable, and None if unstated."""
    says = name.says
    if says("discharge"):
        return "discharged"
    if says("battery"):
        flows = {"discharged": says("bought"), "charged": says("charge") and not says("grid", "solar")}
        is_plain = not says("grid", "solar", "load", "sold", "charge")
        return next((role for role, fits in flows.items() if fits and not says("grid")), "battery" * is_plain)
    if says("part"):
        return ""
    if says("appliance") or (says("heat") and says("electricity") and not says("gas")):
        return "" if says("sold", "solar") else CIRCUIT
    if says("gas") and says("electricity"):  # a utility's name
        return None
    for topic in ("heat", "sold", "bought", "wind"):
        if says(topic):
            return topic
    if says("load"):
        return "bought" if says("grid") else "load"
    return "solar" if says("solar") else "net" if says("grid") else "" if says("charge") else None
