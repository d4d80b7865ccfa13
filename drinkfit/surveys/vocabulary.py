"""The words in which agencies and statistical programs head their tables.

A bar divides English from the languages that follow: German, French, Spanish, Dutch, Swedish, Danish, Norwegian,
Finnish and Icelandic. Names are compared without case, accents or punctuation.
"""

import re
import unicodedata
from functools import lru_cache

_WORD = re.compile(r"[^\W_]+|[%±]")
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ð": "d"})


@lru_cache(maxsize=1 << 14)
def header_key(name: str) -> str:
    """Return a header's words without case, accents or punctuation."""
    text = unicodedata.normalize("NFKD", name.replace("+/-", "±")).casefold().translate(_LETTERS)
    return " ".join(_WORD.findall(re.sub("[\u0300-\u036f]", "", text)))


def _names(text: str) -> tuple[str, ...]:
    return tuple(header_key(name) for name in re.split("[,|]", text))


def any_of(names: tuple[str, ...]) -> str:
    """Return a pattern that matches each of the names, the longest first."""
    return f"(?:{'|'.join(map(re.escape, sorted(names, key=len, reverse=True)))})"


def _limit_names(*sides: str) -> tuple[str, ...]:
    nouns = ("ci", "cl", "limit", "bound", "conf", "confidence limit", "confidence interval")
    return (*sides, *(name for side in sides for noun in nouns for name in (f"{noun} {side}", f"{side} {noun}")))


# The headers of a tidy table. In each role the earlier name wins: `time` where a file has both `time` and `year`.
TIDY_NAMES = {
    "time": _names("time, t, year, years, period, survey year, time period, date"),
    "series": _names(
        "series, category, indicator, outcome | Kategorie, Indikator, catégorie, indicateur, categoría, indicador, "
        "kategori, indikaattori"
    ),
    "group": _names(
        "group, sex, gender, age group, state, region, stratum | Gruppe, Geschlecht, Altersgruppe, Bundesland, groupe, "
        "sexe, groupe d'âge, grupo, sexo, grupo de edad, groep, geslacht, leeftijdsgroep, regio, grupp, kön, kjønn, "
        "åldersgrupp, aldersgruppe, ryhmä, sukupuoli, ikäryhmä, kyn"
    ),
    "cases": _names("cases, numerator, number of cases"),
    "n": _names("n, respondents, number of respondents, base, denominator"),
    "prevalence": _names("prevalence, proportion"),
    "percent": _names("percent, percentage, per cent, pct, prevalence %, %"),
    "se": _names("se, s e, standard error, std error, std err, stderr"),
    "lower": (*_limit_names("lower", "low"), "lcl", "lci", "ll ci"),
    "upper": (*_limit_names("upper", "high"), "ucl", "uci", "ul ci"),
    "value": ("value",),
}
PERCENT = _names(
    "%, percent, percents, percentage, percentages, per cent, pct, perc | Prozent, Prozentsatz, Prozentanteil, "
    "pourcentage, pourcentages, pour cent, porcentaje, porcentajes, por ciento, procent, procenten, procentandel, "
    "prosent, prosentandel, prosentti, prosenttia, prosenttiosuus, prósent, prósenta"
)
_OF_A_WINDOW = ("year", "yr", "date", "period", "time", "survey", "jahr", "annee", "ano", "jaar", "ar")


def _window_names(*ends: str) -> tuple[str, ...]:
    pairs = ((end, noun) for end in ends for noun in _OF_A_WINDOW)
    return (*(join.join(pair) for one in pairs for pair in (one, one[::-1]) for join in (" ", "", " de ")), *ends)


STARTS = _window_names(*_names("start, from, first, begin | von, Beginn, Anfang, début, inicio, desde, van, från, fra"))
_OTHER_NAMES = {
    "time": _names(
        "datecode, date code, ref date, reference period, reference year, data year, financial year, fiscal year, "
        "calendar year, survey years, survey period, timeperiod, timedim, year code, yr, school year, survey date | "
        "Jahr, Jahre, Erhebungsjahr, Berichtsjahr, Zeitraum, Zeit, année, années, année d'enquête, période, "
        "période de référence, año, años, anio, periodo, jaar, jaren, perioden, år, årtal, årstall, aar, tid, "
        "tidsperiod, vuosi, Datum, fecha, dato"
    ),
    "end": _window_names(*_names("end, to, last, until | bis, Ende, fin, hasta, tot, eind, till, til, slut, slutt")),
    "quarter": _names("quarter, qtr | Quartal, trimestre, kwartaal, kvartal, vuosineljännes"),
    "month": _names("month | Monat, mois, mes, maand, månad, måned, kuukausi"),
    "week": _names("week, iso week, week number | Woche, Kalenderwoche, KW, semaine, semana, vecka, uge, uke, viikko"),
    "day": _names("day | Tag, jour, día, dag"),
    "cases": _names("Fälle, cas, nombre de cas, casos, número de casos, gevallen, antal fall, tilfælde, tilfeller"),
    "n": _names(
        "unweighted base, unweighted bases, unweighted n, base n, n unweighted, base unweighted, bases unweighted, "
        "unweighted sample, unweighted sample size, sample size unweighted, base size, total respondents, nobs | "
        "Befragte, Anzahl Befragte, Anzahl der Befragten, Fallzahl, Stichprobe, Stichprobengröße, Stichprobenumfang, "
        "n ungewichtet, répondants, nombre de répondants, échantillon, taille de l'échantillon, encuestados, muestra, "
        "tamaño de la muestra, tamaño muestral, respondenten, aantal respondenten, steekproef, steekproefomvang, "
        "antal svar, antal svarande, svarande, antal svarpersoner, svarpersoner, antall svar, respondenter, "
        "antal respondenter, antall respondenter, vastaajat, vastaajia, vastaajien määrä, fjöldi svarenda"
    ),
    "prevalence": _names(
        "prop | Prävalenz, Praevalenz, prevalencia, proporción, prevalentie, proportie, prevalens, esiintyvyys"
    ),
    "percent": PERCENT,
    "value": _names("Wert, valeur, valor, waarde, värde, værdi, verdi, arvo, gildi"),
    "se": _names(
        "standard errors, standard error of percent, sterr, std errs, linearized std err, linearized se, "
        "robust std err, jackknife std err, bootstrap std err, brr std err, delta method std err, semean | "
        "Standardfehler, erreur type, erreur standard, error estándar, error típico, standaardfout, standardfel, "
        "medelfel, standardfejl, standardfeil, keskivirhe, staðalvilla"
    ),
    "lower": _names(
        "ll, ci ll, ci lo, ci l, lb, ci lb, lowerci, lowercl, lowci, cilower, lower ci limit, lower confidence bound, "
        "lowconfidencelimit, confidence limit low, factvaluenumericlow, lclm, lowerclmean, lwr, 2.5 %, X2.5, q2.5 | "
        "Untergrenze, ondergrens, alaraja"
    ),
    "upper": _names(
        "ul, ci ul, ci hi, ci u, ub, ci ub, upperci, uppercl, highci, ciupper, upper ci limit, upper confidence bound, "
        "highconfidencelimit, confidence limit high, factvaluenumerichigh, uclm, upperclmean, upr, upp, 97.5 %, "
        "X97.5, q97.5 | Obergrenze, bovengrens, yläraja"
    ),
    "estimate": _names(
        "estimate, estimates, est, point estimate, actual estimate, weighted estimate, data value, datavalue, "
        "obs value, numeric, numericvalue, factvaluenumeric, display value, rate, share, mean, weighted, "
        "crude prevalence, weighted prevalence, prevalence estimate, prevalence rate, coef | Anteil, Anteile, "
        "Schätzwert, Schätzung, Mittelwert, part, taux, estimation, moyenne, tasa, estimación, aandeel, schatting, "
        "andel, andelar, skattning, estimat, osuus, hlutfall"
    ),
    "interval": _names(
        "ci, confidence interval, confidence intervals, confidence limits, credible interval, conf interval, cl, "
        "uncertainty interval | KI, Konfidenzintervall, Vertrauensintervall, Vertrauensbereich, IC, "
        "intervalle de confiance, intervalo de confianza, BI, betrouwbaarheidsinterval, konfidensintervall, "
        "konfidensinterval, sikkerhedsinterval, luottamusväli, öryggisbil"
    ),
    "margin": _names(
        "margin of error, margins of error, moe, margin, error margin, ±, ci ±, confidence interval ±, half width, "
        "ci half width | Fehlermarge, Fehlerspanne, Schwankungsbreite, marge d'erreur, margen de error, foutmarge, "
        "foutenmarge, felmarginal, osäkerhetstal, fejlmargin, feilmargin, virhemarginaali, vikmörk"
    ),
    "relative_margin": _names("relative margin of error, relative margins of error, relative moe, rmoe"),
    "rse": _names(
        "rse, rses, relative standard error, relative standard errors, relative error, relative se, relative std err, "
        "rel se, rel std err, rel std error, relative std error | "
        "relativer Standardfehler, erreur type relative, erreur relative, error relativo, "
        "error estándar relativo, relatieve standaardfout, relativt medelfel, relativ standardfeil"
    ),
    "cv": _names(
        "cv, c v, coefficient of variation, coefficients of variation, coeff of variation, coef var | "
        "Variationskoeffizient, coefficient de variation, coeficiente de variación, variatiecoëfficiënt, "
        "variationskoefficient, variasjonskoeffisient, variaatiokerroin"
    ),
    "variance": _names("variance, var, sampling variance | Varianz, varianza, variantie, varians"),
    "deff": _names("deff, design effect | Designeffekt, effet de plan, efecto de diseño"),
    "unit": _names(
        "unit, units, uom, unit of measure, unit measure, data value unit, datavalueunit | Einheit, Maßeinheit, unité, "
        "unité de mesure, unidad, unidad de medida, eenheid, enhet, enhed, yksikkö, eining"
    ),
    "statistic": (),  # known by its cells
    "flag": _names("flag, flags, obs flag, obs status, data value footnote symbol"),
}
ROLES = {role: (*TIDY_NAMES.get(role, ()), *_OTHER_NAMES.get(role, ())) for role in TIDY_NAMES | _OTHER_NAMES}
# These mean something else as a part of a longer header.
WHOLE_HEADERS = _names("part, cl, bi, ki, ic, cas, 2.5 %, 97.5 %")

# Any other name of a limit is one of its sides among nouns of an interval: "borne inférieure de l'IC".
SIDES = {
    "lower": _names(
        "lower, low, lo, min, l | untere, unteres, unterer, unten, Untergrenze, inférieure, inférieur, inf, basse, "
        "bas, inferior, ondergrens, onder, nedre, undre, lägre, alaraja, neðri"
    ),
    "upper": _names(
        "upper, high, hi, up, upp, max, u | obere, oberes, oberer, oben, Obergrenze, supérieure, supérieur, sup, "
        "haute, haut, superior, bovengrens, boven, övre, yläraja, efri"
    ),
}
INTERVAL_WORDS = _names(
    "ci, cl, limit, bound, conf, confidence, credible, uncertainty, ui, interval, int | KI, Grenze, Konfidenzgrenze, "
    "Konfidenzintervall, Konfidenzintervalls, Vertrauensgrenze, IC, borne, limite, intervalle, confiance, intervalo, "
    "confianza, BI, grens, betrouwbaarheidsinterval, gräns, grænse, grense, konfidensgräns, konfidensgrænse, "
    "konfidensgrense, konfidensintervall, konfidensinterval, luottamusväli, luottamusvälin, LV, mörk, öryggismörk"
)
CONNECTIVES = _names("of, for, the, in, at | des, der, de, du, del, la, l, à, al, en, van, i, av, af")

# Beside a base, these count those who gave the answer; beside such a count, those are the base.
COUNTS = _names(
    "n, no, number, count, freq, frequency, events, unweighted n | Anzahl, nombre, effectif, número, aantal, antal, "
    "antall, lukumäärä, fjöldi"
)
TOTALS = _names("total, total n, n total, sample size, sample, bases | Gesamt, insgesamt, totaal, totalt, i alt")

LABEL_WORDS = {
    "series": _names(
        "series, category, indicator, outcome, measure, response, question, variable, frequenc, frequence, frequency, "
        "gho, drinking status, drinking level, drug, substance, behaviour, behavior, answer, short description | "
        "Kategorie, Indikator, Merkmal, "
        "Antwort, catégorie, indicateur, réponse, categoría, indicador, respuesta, onderwerp, kategori, variabel, "
        "statistikkvariabel, tabellinnehåll, indikaattori, tiedot"
    ),
    "group": _names(
        "group, sex, gender, age, agegroup, state, region, stratum, area, district, country, geo, geography, entity, "
        "nation, location, locationdesc, locationabbr, province, county, territory, stratification, break out, "
        "ethnicity, race, subgroup, subpopulation, demographic, education, isced, spatialdim, featurecode | "
        "Gruppe, Geschlecht, Alter, Altersgruppe, Land, "
        "Bundesland, Kanton, Bildung, groupe, sexe, pays, département, géographie, grupo, sexo, edad, país, provincia, "
        "comunidad, comunidades, groep, geslacht, leeftijd, leeftijdsgroep, regio, provincie, gemeente, kenmerken, "
        "grupp, kön, kjønn, ålder, åldersgrupp, aldersgruppe, län, fylke, kommun, kommune, område, utbildning, "
        "uddannelse, utdanning, ryhmä, sukupuoli, ikä, ikäryhmä, alue, maakunta, kyn, aldur"
    ),
}
PEOPLE = _names(
    "male, males, female, females, men, women, boys, girls, persons, adults, children, all, all adults, all ages, "
    "all persons, total, both sexes | Männer, Frauen, männlich, weiblich, Jungen, Mädchen, insgesamt, gesamt, hommes, "
    "femmes, garçons, filles, ensemble, hombres, mujeres, ambos sexos, mannen, vrouwen, totaal, män, kvinnor, totalt, "
    "mænd, kvinder, i alt, menn, kvinner, begge kjønn, miehet, naiset, yhteensä, karlar, konur"
)
# How the words begin that name what a survey of drinking measures.
BEHAVIOURS = _names(
    "alcohol, drink, drank, drunk, binge, abstain, abstin, heavy, hazardous, harmful, lifetime, past year, past month, "
    "daily, weekly, monthly | Alkohol, Rausch, alcool, bebe, consum, konsum, riskkonsum"
)
