"""Words that exports use, in the languages of the common ones. All are folded: see `cells.fold`."""

from pipelines.ingest.text.cells import fold


def _set(text: str) -> frozenset[str]:
    return frozenset(fold(word.replace("_", " ")) for word in text.split())


MISSING = _set(
    "- -- --- . .. ... ? * x na n/a n.a. n.a n/e n/d nd n.d. n.v. k.a. nan -nan nat null none nil <na> \\n "
    "missing unavailable unknown no_data nodata not_available invalid error err offline m "
    "#n/a #na #nv #n/b #n/d #value! #wert! #div/0! #ref! #num! #name? #null! ندارد نامشخص"
) | {""}
TOTALS = _set(
    "total totals totale totaal totalt sum summe summa suma somme som gesamt gesamtsumme subtotal "
    "zwischensumme grand average avg mean mittelwert durchschnitt moyenne min max minimum maximum "
    "razem yhteensä итого جمع مجموع میانگین"
)
TIME = _set(
    "time timestamp ts t datetime date epoch unix unixtime utc dt zeit uhrzeit zeitstempel datum heure "
    "horodate horodatage tijd tid tidspunkt aika ora hora fecha data czas start from von serial "
    "yyyymmdd yyyymmddhh yyyymmddhhmm время дата زمان ساعت تاریخ"
)
START = _set(
    "start starting begin beginning from von ab beginn anfang début van fra från alku alkuaika "
    "inizio inicio desde od شروع"
)
END = _set("end ending ended until to bis ende fin tot til till loppu fine hasta he پایان")
CHANGED = _set("changed updated")
# Times that tell of the record rather than of the reading.
CLERICAL = CHANGED | _set("created modified inserted issued published exported received revision erstellt")
# Times within the day that a row sums up.
OF_THE_DAY = _set("peak max min maximum minimum highest lowest sunrise sunset")
# A bill, or the reading of a meter that it rests on, is dated at the end of its period.
BILL = _set(
    "bill billing billed invoice statement read reading rechnung rechnungsdatum facture factuur factura"
)
DURATION = _set("duration resolution dauer auflösung durée resoluutio resolutie oppløsning")
YEAR = _set("year yr yyyy jahr année año ano anno jaar år rok سال")
MONTH = _set("month mo mon mm monat mois mes mese maand måned ماه")
DAY = _set("day dy dd tag jour día giorno dag روز")
DAY_OF_YEAR = _set("doy dayofyear")
HOUR = _set("hour hours hr hh h he stunde heure hora ora uur timme tunti godzina час ساعت")
MINUTE = _set("minute minutes min mn mi minuto minuut دقیقه")
PERIOD = _set("period periode periodo interval intervall quarter viertelstunde slot sp isp ptu")
UNIT = _set(
    "unit units uom einheit masseinheit mengeneinheit unité eenheid enhet enhed måleenhed måleenhet unidad "
    "unidade unità jednostka jednotka yksikkö yksikkötyyppi ühik birim واحد"
)
PRICE = _set("price prices preis prix pris precio prezzo preço prijs cena hinta tariff rate lmp قیمت")
CENTS = _set("ct cts cent cents p pence øre öre")
QUALITY = _set("quality status flag validity qualität qualité kvalitet kwaliteit laatu estado")
NO_READING = _set("missing invalid no_data not_available unavailable fehlt fehlend ungültig mangler manquant")
SOURCE = _set("entity statistic")
