"""What the names of columns and files say about them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from gpuwarm.core.wording import shortened

# The words of other languages are written without accents, which `means` takes off.
_RUN = (
    "replications?|replicates?|replicas?|reali[sz]ations?|repetitions?|reps?|runs?"
    "|lauf|durchlauf|wiederholung|replikation|replicacion|repeticion|corrida|ejecucion|replicacao|execucao|essai"
    "|replicazione|esecuzione|herhaling|replicatie|przebieg|прогон|запуск|重复|試行"
)
_INDEPENDENT = "seed|trial|simulation|sim|sample_?path|path|chain|walker|fork"
_RUN_LIKE = f"{_RUN}|{_INDEPENDENT}|iteration|iter"
_NUMBER = "(_?(id|no|nr|num|number|idx|index))?"
_MEMBER = "user|vu|virtual_user|thread|worker|client|agent|person|player|session|connection"
_ENTITY = (
    "customer|cust|patient|entity|job|packet|call|caller|client|item|part|order|request|agent|name|case|ticket"
    "|vehicle|kunde|cliente|paciente|case_concept_name"
)
_UNIT = "(_(s|ms|us|ns|h|hrs?|secs?|seconds?|mins?|minutes?|hours?|days?|utc))?"
_SPAN = "wait|delay|latency|sojourn|response|duration|time_in_?[a-z]|flow_time|stay|warte|dauer|attente|espera|attesa"
_ARRIVAL = f"(time_(of_)?|t_)?(arriv(al|ed|e|ee|o)|ankunft(szeit)?|llegada|chegada)(_?(time|date|at))?{_UNIT}"
_TIME = "time|clock|now|zeit|zeitpunkt|uhrzeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|時刻"
_TOTAL = (
    "(grand_|sub_?)?totals?|sum|avg|average|mean|overall|summary|summe|gesamt(summe|ergebnis)?|mittelwert"
    "|durchschnitt|moyenne|somme|promedio|media|suma|soma|totale|totaal|gemiddelde|srednia|razem|итого|среднее"
    "|合计|合計|平均"
)
_STATISTIC = "median|min|max|minimum|maximum|sd|std|st_?dev|std_dev|standard_deviation|var|variance|se|sem|count"

# Each role's patterns, the most certain first. They match the whole of a name's `key`.
_ROLES = {
    "replication": (
        f"(sim_|simulation_)?({_RUN})(_name|{_NUMBER})",
        f"(random_)?({_INDEPENDENT}){_NUMBER}",
        f"(iteration|iter){_NUMBER}",
    ),
    "time": (
        f"((sim|simulations?|simulated|model|current|event|audit)_?)?({_TIME}){_UNIT}|env_now",
        f"t{_UNIT}|ts|when|times|(time_)?time_?stamp{_UNIT}|date_?time",
        _ARRIVAL,
        f"(start|entry|enter)(_?(time|date|timestamp))?{_UNIT}",
        "date|(time_?)?steps?|ticks?|period|second|minute|hour|day|week|month|year"
        "|datum|fecha|tag|jour|dia|giorno|stunde|heure|hora|woche|monat|mois|mes|schritt",
    ),
    "arrival": (_ARRIVAL,),
    "entity": (f"id|id_number|({_ENTITY}){_NUMBER}",),
    "member": (f"({_MEMBER})(_?name|{_NUMBER})",),
    "event": (
        "event(_?name)?|activity(_?name)?|concept_name|action|ereignis|aktivitat|evento|evenement",
        "event_?type",
    ),
    "lifecycle": ("(activity_)?life_?cycle(_transition|_id)?|transition",),
    "index": (
        f"(obs|observation|sample|draw|row|index|idx|interval|batch|{_RUN_LIKE}){_NUMBER}|i|j|k|n|no|nr|number",
        r"|unnamed_\d+|index_level_\d+|level_0|x",
    ),
    "pandas index": (r"|unnamed_\d+|(index_)?level_\d+",),
    "row number": (f"(row|line|index|idx){_NUMBER}",),
    "scenario": (
        f"(scenario|szenario|escenario|cenario|config|configuration|policy|experiment)(_name|_label)?{_NUMBER}",
    ),
    "part": (
        "(resource|node|station|module|variable|metric|measure|statistic|key|kpi)"
        f"(_name|_label)?{_NUMBER}|(queue|server)_name",
    ),
    "place": (
        f"(server|queue|machine|ward|sensor|device|host|channel|lane|site|(.*_)?(class|type|priority)){_NUMBER}",
    ),
    "class": (f"(.*_)?(class|type|priority|pathway){_NUMBER}",),
    "parameter": (
        "rho|lam|lambda|mu|alpha|beta|theta|sigma|phi|servers|capacity|param|parameter|(arrival|service)_rate",
    ),
    "label": (r".*_id|id_.*|(.*_)?(class|type|priority|seed)|destination|rng|(.*_)?code",),
    "bookkeeping": ("progress|time_remaining|step_?size(_bar)?|tree_?depth|n_leapfrog|diverg(ent|ing)|accept_stat",),
    "summary": (
        f"((cum|cumulative|running|moving|welch|ensemble|overall|grand)_?)?({_TOTAL})(_.*)?"
        f"|.*_(avg|average|mean)|{_STATISTIC}|(ci|lower|upper|half_?width)(_?.*)",
    ),
    "total": (f"(.*_)?({_TOTAL})(_.*)?|{_STATISTIC}|all(_({_RUN}))?",),
    "cumulative": (r"(.*_)?(cum\w*|total|so_far|to_date)(_.*)?",),
    "run stem": (f"(.*_)?({_RUN_LIKE}){_NUMBER}(_.*)?|r",),
    "observation stem": ("obs|observation|t|time|step|tick|period|hour|day|week|customer|patient|job",),
    "plain stem": ("|v|x|y|c|f|var|col|column|field|unnamed|series|value",),
    "piece stem": (f"(.*_)?({_RUN_LIKE}|batch|part|chunk|worker|shard)(_.*)?",),
    "clock": (
        r"(.*_)?(start|started|begin|end|ended|finish|finished|exit|depart\w*|arriv\w*|date|enter|leave|left"
        r"|done|complet\w*|discharged?|admitted|admission|timestamp|at)(_.*)?",
        "(t|time|check|clock)_?(in|out)|created|opened|closed|resolved|submitted|released",
    ),
    "plan": ("(.*_)?(due|deadline|birth|birthdate|dob|scheduled|planned|promised|expected)(_.*)?",),
    "duration": (f".*({_SPAN}|time|zeit|arrival|departure).*|los",),
    "span": (f".*({_SPAN}).*",),
    "level": (
        r"(.*_)?(q?len|length|queue|busy|servers?|system|wip|inventory|stock|level|population|occupancy|nq|backlog"
        r"|workload|buffer|utili[sz]ation|(number|num|n)_(waiting|present|in)|bestand)(_.*)?",
    ),
    "count": (r"(number|num|n|no)_.*|.*_count",),
}
_PATTERNS = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _ROLES.items()}
_RUN_NUMBER = re.compile(rf"((?<![a-z])(?:{_RUN_LIKE}|r)[\W_]*|#)\d+")


def tidy(name: object, most: int = 200) -> str:
    """A column's name or a label as results give it: on one line, with single spaces, in at most `most` characters."""
    text = str(name)[: 2 * most]
    text = text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
    return shortened(" ".join(text.split()), most)


@lru_cache(maxsize=2**14, typed=True)
def fold(name: str) -> str:
    """A name with its case, spacing and Unicode form normalised, for comparison."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


@lru_cache(maxsize=2**14)
def key(name: str) -> str:
    """`Arrival Time (min)` and `arrivalTime` as `arrival_time`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID$)", "_", re.sub(r"(?<=\w)\s*[(\[][^\d)\]]*[)\]]\s*$", "", name))
    return re.sub(r"[\W_]+", "_", fold(words)).strip("_")


@lru_cache(maxsize=2**14)
def _word(name: str) -> str:
    """A name's key without accents."""
    word = key(name)
    return word if word.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", word))


@lru_cache(maxsize=2**14)
def means(name: str, *roles: str) -> bool:
    """Whether the name is one that people use for any of these roles."""
    return any(pattern.fullmatch(_word(name)) for role in roles for pattern in _PATTERNS[role])


def is_run_title(line: str) -> bool:
    """Whether a line such as `# run 3` or `--- Replication 3 (seed 42) ---` heads a replication."""
    return bool(re.fullmatch(rf"\W*({_RUN}|seed|trial)[\W_]*\d+(\W+(of|seed)\W*\d+)*\W*", line.lower()))


def is_seed(name: str) -> bool:
    """Whether a program's setting only tells replications apart, as `random-seed` and `repetition` do."""
    pattern = rf"((random|rand|rng|my|model|the|run)_?)?(seed(_?(set|value))?|rng|{_RUN}|trial){_NUMBER}"
    return bool(re.fullmatch(pattern, _word(name)))


def without_run_number(name: str) -> str:
    """`servers=2_run7` as `servers=2`. It is empty if the name has no such number."""
    rest, count = re.subn(_RUN_NUMBER.pattern, "", name, flags=re.IGNORECASE)
    return rest.strip("_-. /") if count else ""


def ranked(names: Sequence[str], role: str) -> list[int]:
    """The positions of the names that suit a role, the most certain first."""
    keys = [_word(name) for name in names]
    return [at for pattern in _PATTERNS[role] for at, word in enumerate(keys) if pattern.fullmatch(word)]


@lru_cache(maxsize=2**14)
def _stems(name: str) -> tuple[str, str, bool]:
    """A folded name without its run's number, the same without any number, and whether it had a run's number."""
    is_setting = re.search(r"[^\W\d].*\d\.\d", name) and not _RUN_NUMBER.search(name)
    bare = name if is_setting else key(re.sub(r"\d+", " ", name))
    stem, count = _RUN_NUMBER.subn(r"\1 ", name)
    stem = re.sub(r"[^\w.]+|_", " ", stem).strip(" .") if count and re.search(r"\d", stem) else bare
    return stem, bare, count > 0


def families(names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of names that differ only in their numbering, under the stem that they share.

    `rho0.8_run1` and `rho0.9_run1` stay apart, as long as each family then has at least two names,
    and `rho0.8` and `rho0.9` always do.
    """
    if not any(names) or all(not name or name.isdigit() for name in names):  # a transposed table may have very many
        return {"": list(range(len(names)))} if names else {}
    folded = [fold(name) for name in names]
    if len(names) > 2 and all(re.fullmatch("[a-z]{1,2}", name) for name in folded) and "a" in folded:
        return {"": list(range(len(names)))}  # a spreadsheet's A, B, C
    by_run: dict[str, list[int]] = defaultdict(list)
    by_digits: dict[str, list[int]] = defaultdict(list)
    numbered = set()
    for at, name in enumerate(folded):
        stem, bare, is_numbered = _stems(name)
        if is_numbered:
            numbered.add(stem)
        by_run[stem].append(at)
        by_digits[bare].append(at)
    return dict(by_run if all(len(by_run[stem]) > 1 for stem in numbered) else by_digits)


def are_hashes(names: Sequence[str]) -> bool:
    """Whether the names look like hashes, which fall into families only by chance."""
    return all(re.search("[0-9a-f]{6}", name) for name in names) and len(families(names)) > 4


def are_settings(names: Sequence[str]) -> bool:
    """Whether names differ only in the value of a parameter, as `rho0.8` and `rho0.9` or `servers=2` do."""
    if len(set(names)) < 2 or len({re.sub(r"\d+(\.\d+)?", "#", name) for name in names}) > 1:
        return all(means(re.split(r"[\W_]", name)[0], "scenario") for name in names) and len(set(names)) > 1
    varied = [
        same[0]
        for same in zip(*(re.findall(r"([^\W\d_]*)([\W_]?)(\d+(?:\.\d+)?)", name) for name in names), strict=True)
        if len(set(same)) > 1
    ]
    return all(
        not means(word, "run stem")
        and (sign == "=" or means(word, "scenario", "parameter") or ("." in "".join(names) and "." in number))
        for word, sign, number in varied
    )


def natural(name: str) -> tuple[tuple[int, str], ...]:
    """A sort key that puts `run2` before `run10`."""
    return tuple((int(digits or -1), text) for digits, text in re.findall(r"(\d{1,30})|(\D+)", fold(name)))
