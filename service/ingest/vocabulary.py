"""What vendors call their columns. Words are compared in the form that `key` gives."""

import re
import unicodedata
from functools import lru_cache


def key(label: str) -> str:
    """Lower case without accents, punctuation or a bracketed unit: `<Adj. Close> (USD)` is `adjclose`."""
    label = re.sub(r"^\d[a-z]?\. |(?<=.)[(\[][^()\[\]]*[)\]]\s*$", "", label[:200])
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", label).casefold()))


def _words(text: str) -> list[str]:
    return [key(word) for word in text.split()]


_TIME = _words(
    "date dates datetime time times timestamp ts dt t day month year period week quarter index epoch unix "
    "datum data fecha dato tarih zeit uhrzeit czas hora heure ora hour tijd дата время 日期 时间 日付 날짜 "
    "caldt asof dtyyyymmdd yyyymmdd yyyymm timeperiod"
)
_TIME_PART = re.compile(r"(?<!up)(?<!consoli)date(?!d)|timestamp|time(utc|gmt|ms|s|us|ns)?$|^(unix|epoch)")
SYMBOL = _words(
    "symbol ticker tickers symbols sym tic asset instrument security ric secid pair stock code tscode isin "
    "cusip sedol permno series seriesid variable contract region regionid coin name id 代码 股票代码"
)
# In order of preference. A word that may as well name an asset is under "value".
_FIELDS = {
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice "
    "adjclosingprice adjustedclosingprice adjustedcloseprice adjcloseprice",
    "close": "close closelast closeprice closingprice closing priceclose pxlast zamkniecie schluss "
    "schlusskurs clôture cierre fechamento chiusura slot slotkoers закрытие 收盘 收盘价 終値 종가",
    "settle": "settle settlement settlementprice pxsettle",
    "last": "last lastprice zuletzt dernier último ostatnio",
    "price": "price prices prc px kurs prix cours precio preço prezzo цена rrp nav mid midprice pxmid",
    "return": "return returns ret logreturn logreturns simplereturn dailyreturn",
    "value": "value values val level rate obsvalue wert valeur valor",
    "open": "open openprice pxopen otwarcie eröffnung eröffn erster ouverture ouv apertura abertura открытие "
    "откр 开盘 开盘价 始値 시가",
    "high": "high highprice pxhigh najwyższy hoch plushaut máximo máxima massimo макс 最高 最高价 高値 고가",
    "low": "low lowprice pxlow najniższy tief plusbas mínimo mínima minimo мин 最低 最低价 安値 저가",
    "volume": "volume vol pxvolume tickvol tickvolume totalvolume "
    "wolumen volumen umsatz объём 成交量 出来高 거래량",
    "quote": "bid ask offer bidprice askprice pxbid pxask",
    "other": "change chg changepercent dividends dividend stocksplits capitalgains openint openinterest vwap "
    "spread turnover trades adjopen adjhigh adjlow adjvolume marketcap",
}
_FIELD_OF = {word: name for name, words in _FIELDS.items() for word in _words(words)}
CLOSING = ("adjusted", "close", "settle", "last", "price")
BAR = ("open", "high", "low", "volume")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-:=%$€£¥ ]*|usd|eur|gbp|jpy|chf|aud|cad|cny|pct|per ?cent|points?|pts|bps?|units?|index"
    r"|.*/mwh|float\d*|double|number|numeric",
    re.IGNORECASE,
)
SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|median|min|max|minimum|maximum|highest"
    r"|lowest|count|std|stdev)\b",
    re.IGNORECASE,
)


@lru_cache(maxsize=1024)
def _meaning(label: str) -> tuple[str | None, bool]:
    word = key(label)
    return _FIELD_OF.get(word), word in _TIME or bool(_TIME_PART.search(word))


def field_of(label: str) -> str | None:
    return _meaning(label[:200])[0]


def is_time_name(label: str) -> bool:
    return _meaning(label[:200])[1]


def is_unit(label: str) -> bool:
    return bool(_UNIT.fullmatch(label))


def is_unnamed(label: str) -> bool:
    return bool(re.fullmatch(r"|Unnamed: \d+(_level_\d+)?|__index_level_\d+__", label))
