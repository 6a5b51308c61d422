"""What a column's header says that it holds, in the main European languages."""

import functools
import re
import unicodedata
from enum import Enum


class Role(Enum):
    """The first few are prices, the most trusted first."""

    PRICE = "price px prc precio preco prezzo prix preis prijs pris cena hinta fiyat цена τιμη 价格 価格"
    CLOSE = (
        "close closing schluss schlusskurs schlusspreis cloture fermeture cierre fechamento fecho chiusura slot "
        "slotkoers slutkurs stangning stangningskurs sluttkurs lukkekurs zamkniecie zamkniecia paatos zaverecna "
        "zaro kapanis inchidere закрытие закрытия κλεισιμο 收盘 收盘价 終値"
    )
    LAST = (
        "last ltp letzter zuletzt dernier ultimo ultima laatste senaste siste sidste ostatnio viimeisin simdi последняя"
    )
    QUOTE = (
        "settle settlement mid midpoint nav rate kurs cours koers cotacao cotizacion quotazione kurssi arfolyam курс"
    )
    BID = "bid geld geldkurs achat compra denaro bied"
    ASK = "ask offer brief briefkurs vente venta venda lettera laat"
    VALUE = "value level wert valor valeur valore waarde wartosc varde значение"
    ADJUSTED = "adj adjusted adjclose ajuste ajustado bereinigt bereinigter rettificata"
    RETURN = "return returns ret rendite rendement retorno rendimento"
    DATE = (
        "date day tradedate dtyymmdd dtyyyymmdd yyyymmdd yyyymm "
        "datum data fecha dato tag jour dia giorno paivamaara tarih дата ημερομηνια 日期 日付"
    )
    TIME = (
        "time timestamp datetime ts epoch unix unixtime hour zeit uhrzeit zeitstempel zeitpunkt heure temps horodatage "
        "hora horario tiempo tempo ora orario tijd tid czas godzina aika saat время 时间"
    )
    YEAR = "year jahr annee ano anno jaar rok"
    MONTH = "month monat mois mes mese maand miesiac"
    SYMBOL = "symbol ticker instrument pair isin sym security simbolo symbole wkn тикер"
    OTHER = (
        "open opening high low max min prev previous change chg pct percent var volume vol size qty quantity amount "
        "turnover count trades spread ma avg average vwap strike expiry expiration maturity tickvol "
        "eroffnung eroffnungskurs erster hoch tief hochst tiefst tageshoch tagestief vortag volumen umsatz stucke "
        "ouverture ouv haut bas veille variation apertura abertura maximo minimo maxima minima anterior variacao "
        "massimo minimo volumi hoog laag otwarcie otwarcia najwyzszy najnizszy wolumen hogsta lagsta открытие открытия "
        "макс мин объем"
    )
    """Never the price or the time of a tick."""


# A header with several words takes the first of these that it has: "close time" is a time, and "bid close" a bid.
_PRECEDENCE = "TIME DATE RETURN OTHER BID ASK ADJUSTED CLOSE LAST QUOTE PRICE VALUE SYMBOL YEAR MONTH"
_VOCABULARY = {name: frozenset(Role[name].value.split()) for name in _PRECEDENCE.split()}
_HARMLESS = frozenset(
    [
        "usd",
        "eur",
        "gbp",
        "jpy",
        "chf",
        "usdt",
        "de",
        "di",
        "du",
        "in",
        "per",
        "share",
        "unit",
        "trade",
        "daily",
        "official",
    ]
).union(*(_VOCABULARY[name] for name in ("PRICE", "CLOSE", "LAST", "QUOTE", "BID", "ASK", "VALUE", "RETURN")))
_ENGLISH = frozenset(["price", "close", "closing", "last", "bid", "ask", "value", "date", "time", "timestamp"])

# The parts of a candle beside its close.
_MEASURES = {
    "open": "open opening o eroffnung eroffnungskurs erster ouverture ouv apertura abertura openingskoers otwarcie "
    "otwarcia oppning oppningskurs abning avaus acilis открытие открытия откр 开盘 开盘价 始値",
    "high": "high highest h max maximum hoch hochst hochstkurs tageshoch haut maximo maxima massimo hoog hoogste "
    "najwyzszy maksimum maks hogsta ylin yuksek макс максимум 最高 最高价 高値",
    "low": "low lowest l min minimum tief tiefst tiefstkurs tagestief bas minimo minima laag laagste najnizszy lagsta "
    "alin dusuk мин минимум 最低 最低价 安値",
    "volume": "volume vol v tickvol size qty quantity amount volumen stucke volumi wolumen volym hac объем "
    "成交量 出来高",
}
_MEASURE_OF = {word: measure for measure, words in _MEASURES.items() for word in words.split()}
ADJUSTED = _VOCABULARY["ADJUSTED"]
RETURN = _VOCABULARY["RETURN"]
_OTHER_AMOUNTS = (
    "ma sma ema avg average mean bid ask buy sell taker change chg percent pct ratio prev previous implied historical "
    "realized realised annualized annualised rolling lot contract position"
)
NOT_THE_VOLUME = frozenset(_OTHER_AMOUNTS.split())
"""Words that make a header with "volume", "vol" or "size" in it mean something else."""
_SIDES = _VOCABULARY["BID"] | _VOCABULARY["ASK"]
_NO_SUBJECT = _HARMLESS.union(_MEASURE_OF, ["c", "plus"]) - _SIDES - RETURN


def plain(text: str) -> str:
    """In lower case, with no accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i").replace("ł", "l"))
    return "".join(each for each in letters if not unicodedata.combining(each))


@functools.lru_cache(maxsize=4096)
def words_of(header: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200]).replace("%", " percent ")
    return tuple(re.findall(r"[^\W_]+", plain(spaced)))


def role_of(header: str) -> Role | None:
    words = words_of(header)
    # A sentence may hold any of the words, and is a title.
    found = (Role[name] for name, known in _VOCABULARY.items() if len(words) <= 6 and not known.isdisjoint(words))
    return next(found, None)


def is_plain(header: str) -> bool:
    """Whether it has no word that could change its meaning, as "purchase" does in "purchase price"."""
    return all(word in _HARMLESS or word.isdigit() for word in words_of(header))


def measure_of(header: str) -> str | None:
    """Whether it names a candle's open, high, low or volume. A letter does so only alone, since V is also a ticker."""
    words = words_of(header)
    named = {_MEASURE_OF[word] for word in words if word in _MEASURE_OF and (len(word) > 1 or len(words) == 1)}
    return named.pop() if len(named) == 1 else None


def subject_of(header: str) -> frozenset[str]:
    """The words that say whose price it is, such as "vix" in "VIX Close". A close and its own high have the same."""
    return frozenset(word for word in words_of(header) if word not in _NO_SUBJECT and not word.isdigit())


def is_known(header: str) -> bool:
    return role_of(header) is not None


def is_english(header: str) -> bool:
    return not _ENGLISH.isdisjoint(words_of(header))
