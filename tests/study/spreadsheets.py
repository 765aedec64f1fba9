"""One simulated life test, written down in the ways that engineers keep theirs."""

import csv
import datetime
import io
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np
import openpyxl

LEVELS = (105, 125, 145)


class Language(NamedTuple):
    temperature: str
    time: str
    status: str
    words: tuple[str, str]
    marks_failures: str
    marks_survivors: str
    answers: tuple[str, str]
    serial: str
    count: str
    ends: tuple[str, str]
    dates: tuple[str, str]
    hours: str
    note: str
    encoding: str


LANGUAGES = {
    name: Language(*(tuple(part.split("|")) if "|" in part else part for part in text.split(";")))
    for name, text in {
        "English": "Oven temperature;Time to failure;Outcome;Broke|No failure;Failed?;Run-out;Yes|No;Unit no.;Qty;"
        "Last good|Found failed;Put on test|Taken off;hrs;The oven was opened once a week.;cp1252",
        "German": "Prüftemperatur;Laufzeit;Befund;ausgefallen|läuft noch;Ausfall;Durchläufer;ja|nein;Prüfling;Anzahl;"
        "von|bis;Beginn|Ende;Std.;Hinweis: Versuch beendet;cp1252",
        "French": "Température;Durée;État;défaillant|censuré;Panne;En marche;oui|non;N° de série;Effectif;"
        "Début|Fin;Date de début|Date de fin;heures;Remarque : essai arrêté;cp1252",
        "Spanish": "Temperatura;Tiempo;Estado;falla|sigue funcionando;Falló;Censurado;S|N;Número de serie;Cantidad;"
        "Desde|Hasta;Inicio|Fin;horas;Nota: ensayo detenido;cp1252",
        "Portuguese": "Temperatura;Tempo;Situação;falhou|não falhou;Falha;Suspenso;sim|não;Amostra;Quantidade;"
        "Última inspeção|Tempo final;Início|Término;h;Obs.: o ensaio foi interrompido;cp1252",
        "Russian": "Температура;Наработка;Состояние;отказ|без отказа;Отказ;Работает;да|нет;№;Количество;"
        "От|До;Начало|Окончание;ч;Примечание: испытания остановлены;cp1251",
        "Chinese": "试验温度;失效时间;状态;失效|未失效;是否失效;是否删失;是|否;样品编号;数量;"
        "上次检查时间|结束时间;开始日期|结束日期;小时;注：试验到时停止;gb18030",
        "Japanese": "温度;寿命;判定;故障|打ち切り;故障;打ち切り;有|無;試料番号;個数;"
        "下限|上限;開始日時|終了日時;時間;※試験は打ち切りとした;cp932",
        "Persian": "دما;زمان;وضعیت;خراب|سالم;خرابی;سانسور شده;بله|خیر;شماره نمونه;تعداد;"
        "از|تا;تاریخ شروع|تاریخ پایان;ساعت;توجه: آزمون متوقف شد;utf-8",
        "invented": "Zork;Blip;Quux;glim|wub;Fnord;Snark;ack|nak;Xyzzy;Plugh;Foo|Bar;Alef|Bet;h;Frob: nitz;utf-8",
    }.items()
}
CODINGS = ("words", "failure answers", "survivor answers", "1 failed", "1 survived", "1 and 2", "cross")
FORMS = (
    *("plain", "marks", "plus marks", "unit cells", "unit row", "two rows", "written once", "merged", "columns"),
    *("sheets", "dates", "durations", "counts", "intervals", "last inspected"),
)
#: The same test, where nobody watched the units.
READPOINT_FORMS = ("found", "checks", "grid", "on test", "running totals", "tried once", "trials counted")
FORMS += ("blank survivors", "unit column")
#: Columns that change nothing, but that a reader cannot always know to.
EXTRAS = ("lot", "operator", "inspected", "weight", "chamber", "unnamed", "shuffled serial", "planned end")


def simulated(seed, withdrawals=False):
    """Each unit's (temperature, hours, failed). A fifth or more of them, and fewer than half, survive."""
    random = np.random.default_rng(seed)
    each = int(random.integers(8, 14))
    temperature = np.repeat(LEVELS, each)
    life = np.ceil(3000 * np.exp(-0.035 * (temperature - 105)) * random.weibull(2, len(temperature))) + 1
    end = np.ceil(np.quantile(life, random.uniform(0.6, 0.75)) / 50) * 50 + 0.5
    leaves = np.where(random.random(len(life)) < 0.4 * withdrawals, np.ceil(random.random(len(life)) * end), end)
    return [(int(x), float(min(t, c)), bool(t < c)) for x, t, c in zip(temperature, life, leaves, strict=True)]


def truth(units, form):
    """How many units have each (temperature, lower, upper)."""
    end = max(hours for _, hours, _ in units)
    if form in READPOINT_FORMS:
        return Counter((x, lower, upper) for x, lower, upper in found_at_checks(units, form))
    step = end / 10 if form in ("intervals", "last inspected") else None

    def ends(hours, failed):
        if failed and step:
            return round(hours // step * step, 2), round(hours // step * step + step, 2)
        return hours, hours if failed else np.inf

    return Counter((x, *ends(hours, failed)) for x, hours, failed in units)


def readpoints(units):
    end = max(hours for _, hours, _ in units) // 100 * 100
    return [end * share for share in (0.1, 0.25, 0.5, 1)]


def found_at_checks(units, form):
    """Each unit's (temperature, lower, upper). In a trial it is seen once, and otherwise until it fails or leaves."""
    points = readpoints(units)
    for number, (x, hours, failed) in enumerate(units):
        seen = [points[number % len(points)]] if form in ("tried once", "trials counted") else points
        passed = max((point for point in seen if point < hours), default=0)
        later = [point for point in seen if point >= hours]
        if passed or failed:
            yield x, passed, later[0] if failed and later else np.inf


def readpoint_columns(units, words, form, header, yes, no):
    stress, time = f"{words.temperature} (°C)", f"{words.time} ({words.hours})"
    points, found = readpoints(units), list(enumerate(found_at_checks(units, form), 201))
    if form in ("found", "tried once"):
        names = [words.serial, stress, time, header]
        rows = [[name, x, *((lower, no) if upper == np.inf else (upper, yes))] for name, (x, lower, upper) in found]
    elif form in ("checks", "grid"):
        marks = [
            [no if at <= lower else yes if at == upper else None for at in points] for _, (_, lower, upper) in found
        ]
        names = [words.serial, stress, time, header]
        rows = [
            [name, x, at, mark]
            for (name, (x, _, _)), own in zip(found, marks, strict=True)
            for at, mark in zip(points, own, strict=True)
            if mark is not None
        ]
        if form == "grid":
            names = [words.serial, stress, *(f"{at:g} {words.hours}" for at in points)]
            rows = [[f"U{name}", x, *own] for (name, (x, _, _)), own in zip(found, marks, strict=True)]
    else:
        names, rows = [stress, time, words.count, words.marks_failures], []
        for level, at in product(LEVELS, points):
            ends = [(lower, upper) for _, (x, lower, upper) in found if x == level]
            new = sum(upper == at for _, upper in ends)
            tested, failures = {
                "on test": (new + sum(lower >= at for lower, _ in ends), new),
                "running totals": (len(ends), sum(upper <= at for _, upper in ends)),
                "trials counted": (new + sum(lower == at for lower, _ in ends), new),
            }[form]
            rows += [[level, at, tested, failures]] if tested else []
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def columns_of(units, words, form, coding, serial, extras, seed):
    random = np.random.default_rng(seed)
    grouped = form in ("counts", "intervals", "last inspected")
    rows = truth(units, form)
    records = list(rows) if grouped else list(rows.elements())
    temperature, lower, upper = (list(column) for column in zip(*records, strict=True))
    failed = [end < np.inf for end in upper]
    header, (yes, no) = {
        "words": (words.status, words.words),
        "failure answers": (words.marks_failures, words.answers),
        "survivor answers": (words.marks_survivors, words.answers[::-1]),
        "1 failed": (words.status, (1, 0)),
        "1 survived": (words.marks_survivors, (0, 1)),
        "1 and 2": (words.status, (2, 1)),
        "cross": (words.marks_failures, ("x", "")),
    }[coding]
    stress, time = f"{words.temperature} (°C)", f"{words.time} ({words.hours})"
    status = {header: [yes if one else no for one in failed]}
    in_days = [i % 3 == 0 for i in range(len(lower))]
    began = datetime.datetime(2025, 1, 14, 9, 30)
    columns = {stress: temperature} | {
        "marks": {time: [t if one else f">{t}" for t, one in zip(lower, failed, strict=True)]},
        "plus marks": {words.time: [t if one else f"{t}+" for t, one in zip(lower, failed, strict=True)]},
        "unit cells": {words.time: [f"{t} {words.hours}" if i % 4 else f"{t * 60} min" for i, t in enumerate(lower)]}
        | status,
        "dates": {words.dates[0]: [began] * len(lower)}
        | {words.dates[1]: [began + datetime.timedelta(hours=t) for t in lower]}
        | status,
        "durations": {words.time: [f"{t // 1:.0f}:{t % 1 * 60:02.0f}:00" for t in lower]} | status,
        "blank survivors": {time: [t if one else "" for t, one in zip(lower, failed, strict=True)]}
        | {
            f"{words.ends[1]} ({words.hours})": [max(lower) if one else t for t, one in zip(lower, failed, strict=True)]
        },
        "unit column": {words.time: [t / 24 if day else t for t, day in zip(lower, in_days, strict=True)]}
        | {"U": ["days" if day else "hours" for day in in_days]}
        | status,
        "intervals": {
            words.ends[0]: [t or "*" for t in lower],
            words.ends[1]: [t if t < np.inf else "*" for t in upper],
        },
        "last inspected": {words.ends[0]: lower}
        | status
        | {words.ends[1]: [b if b < np.inf else a for a, b in zip(lower, upper, strict=True)]},
    }.get("marks" if form == "columns" else form, {time: lower} | status)
    size = len(records)
    if form in READPOINT_FORMS:
        return readpoint_columns(units, words, form, header, *(words.words if form == "grid" else (yes, no)))
    if form == "columns":
        return columns
    columns |= {words.count: list(rows.values())} if grouped else {}
    columns |= {words.serial: list(range(201, 201 + size))} if serial else {}
    made = {
        "lot": ("Lot", random.integers(1, 4, size).tolist()),
        "operator": ("Who", random.choice(["A", "B"], size).tolist()),
        "inspected": ("Visual", random.choice(["OK", "NG"], size).tolist()),
        "weight": ("m0", random.normal(20, 2, size).round(2).tolist()),
        "chamber": ("Kx", [LEVELS.index(x) + 1 for x in temperature]),
        "unnamed": ("", random.integers(0, 2, size).tolist()),
        "shuffled serial": ("N", random.choice(9000, size, replace=False).tolist()),
        "planned end": ("Planned hours", [max(lower)] * size),
    }
    columns |= dict(made[extra] for extra in extras)
    return {name: columns[name] for name in random.permutation(list(columns)).tolist()}


def written(units, words, form, coding="words", *, serial=False, extras=(), seed=0, note=False, saved="csv"):
    """The bytes of the file."""
    columns = columns_of(units, words, form, coding, serial, extras, seed)
    stress, names = f"{words.temperature} (°C)", list(columns)
    at, rows = names.index(stress), [list(row) for row in zip(*columns.values(), strict=True)]
    parts = {x: [row for row in rows if row[at] == x] for x in LEVELS}
    head, merges = [names], []
    if form == "columns":
        head, rows = (
            [[f"{x} °C" for x in LEVELS]],
            [[row[1] for row in alike] for alike in zip(*parts.values(), strict=True)],
        )
    elif form == "unit row":
        split = [name.rstrip(")").split(" (") for name in names]
        head = [[parts[0] for parts in split], [[*parts, "-"][1] for parts in split]]
    elif form == "two rows":
        group = [stress if name == stress else "Xx" if i in (0, at + 1) else "" for i, name in enumerate(names)]
        head = [group, ["" if name == stress else name for name in names]]
    elif form == "unit cells":
        names[at] = words.temperature
        for index, row in enumerate(rows):
            row[at] = f"{row[at]} °C" if index % 5 else f"{row[at] + 273.15} K"
    elif form in ("written once", "merged"):
        for alike in parts.values():
            top = next(line for line, row in enumerate(rows, 2) if row is alike[0])
            merges += [(top, at + 1, top + len(alike) - 1, at + 1)] * (form == "merged")
            for row in alike[1:]:
                row[at] = ""
    foot = [[], [words.note]] if note else []
    if form == "sheets":
        without = {f"{x}°C": [row[:at] + row[at + 1 :] for row in [names, *alike]] + foot for x, alike in parts.items()}
        return workbook(without)
    if saved == "xlsx" or merges:
        return workbook({"Data": head + rows + foot}, merges)
    text = io.StringIO()
    csv.writer(text, delimiter=";" if saved == "legacy" else ",").writerows(head + rows + foot)
    return text.getvalue().encode(words.encoding if saved == "legacy" else "utf-8")


def workbook(sheets, merges=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    for top, left, bottom, right in merges:
        sheet.merge_cells(start_row=top, start_column=left, end_row=bottom, end_column=right)
    book.save(saved := io.BytesIO())
    return saved.getvalue()
