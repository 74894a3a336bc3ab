"""Units of time, and what people call them."""

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
NAMES = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes seg segundos secondi 秒 초 сек",
    "min": "min mins mn minute minutes minuten minutos minuti minuter minut 分 分钟 分鐘 분 мин",
    "h": "h hr hrs hour hours std stunde stunden heure heures hora horas uur 小时 小時 時間 ч час",
    "d": "d day days tag tage jour jours dias días 天",
}
_BY_SPELLING = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def unit_named(text: str) -> str | None:
    return _BY_SPELLING.get(text.casefold().rstrip("."))
