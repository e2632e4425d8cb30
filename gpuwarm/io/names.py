"""What the names of columns and files say about them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

_RUN = "replications?|replicates?|replicas?|reali[sz]ations?|repetitions?|reps?|runs?"
_RUN_LIKE = f"{_RUN}|seed|trial|iteration|iter|simulation|sim|sample_?path|path|chain"
_NUMBER = "(_?(id|no|nr|num|number|idx|index))?"
_ENTITY = "customer|cust|patient|entity|job|packet|call|caller|client|item|part|order|request|agent|name"
_UNIT = "(_(s|ms|us|ns|h|hrs?|secs?|seconds?|mins?|minutes?|hours?|days?|utc))?"
_SPAN = "wait|delay|latency|sojourn|response|duration|time_in|flow_time"
_ARRIVAL = f"(time_(of_)?|t_)?arriv(al|ed|e)(_?(time|date|at))?{_UNIT}"

# Each role's patterns, the surest first. They match the whole of a name's `key`.
_ROLES = {
    "replication": (f"(sim_|simulation_)?({_RUN})(_name|{_NUMBER})", f"(random_)?({_RUN_LIKE}){_NUMBER}"),
    "time": (
        f"((sim|simulation|simulated|model|current|event|audit)_?)?(time|clock|now){_UNIT}|env_now",
        f"t{_UNIT}|times|time_?stamp{_UNIT}|date_?time",
        _ARRIVAL,
        f"(start|entry|enter)(_?(time|date))?{_UNIT}",
        "date|(time_?)?steps?|ticks?|period|second|minute|hour|day|week|month|year",
    ),
    "arrival": (_ARRIVAL,),
    "entity": (f"id|id_number|({_ENTITY}){_NUMBER}",),
    "index": (
        f"(obs|observation|sample|row|index|idx|interval|batch|{_RUN_LIKE}){_NUMBER}|i|j|k|n|no|nr|number",
        r"|unnamed_\d+|index_level_\d+|level_0|x",
    ),
    "pandas index": (r"|unnamed_\d+|(index_)?level_\d+",),
    "group": (
        "(resource|node|station|scenario|module|config|configuration|policy|experiment|variable|metric"
        f"|measure|statistic|key|kpi)(_name|_label)?{_NUMBER}|(queue|server)_name",
    ),
    "label": (r".*_id|id_.*|(.*_)?(class|type|priority|seed)|destination",),
    "summary": (
        r"((cum|cumulative|running|moving|welch|ensemble|overall|grand)_?)?(avg|average|mean|sum|total)(_.*)?"
        r"|.*_(avg|average|mean)|median|min|max|minimum|maximum|sd|std|st_?dev|std_dev|var|variance|se|sem"
        r"|count|(ci|lower|upper|half_?width)(_?.*)",
    ),
    "run stem": (f"(.*_)?({_RUN_LIKE}){_NUMBER}(_.*)?|r",),
    "observation stem": ("obs|observation|t|time|step|tick|period|hour|day|week|customer|patient|job",),
    "plain stem": ("|v|x|y|c|f|var|col|column|field|unnamed|series|value",),
    "piece stem": (f"(.*_)?({_RUN_LIKE}|batch|part|chunk|worker|shard)(_.*)?",),
    "clock": (
        r"(.*_)?(start|started|begin|end|ended|finish|finished|exit|depart\w*|arriv\w*|date|enter|leave|left"
        r"|done|complet\w*|timestamp|at)(_.*)?",
    ),
    "duration": (f".*({_SPAN}|time|stay|arrival|departure).*|los",),
    "span": (f".*({_SPAN}).*",),
    "level": (
        r"(.*_)?(q?len|length|queue|busy|servers?|system|wip|inventory|stock|level|population|occupancy|nq"
        r"|utili[sz]ation)(_.*)?",
    ),
}
_PATTERNS = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _ROLES.items()}
_RUN_NUMBER = re.compile(rf"((?<![a-z])(?:{_RUN_LIKE}|r)[\W_]*|#)\d+")


def fold(name: object) -> str:
    """A name without the differences of case, spacing and Unicode form that people don't mean."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """`Arrival Time (min)` and `arrivalTime` as `arrival_time`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", re.sub(r"(?<=\w)\s*[(\[][^\d)\]]*[)\]]\s*$", "", name))
    return re.sub(r"[\W_]+", "_", fold(words)).strip("_")


def means(name: str, *roles: str) -> bool:
    """Whether the name is one that people use for any of these roles."""
    return any(pattern.fullmatch(key(name)) for role in roles for pattern in _PATTERNS[role])


def is_run_title(line: str) -> bool:
    """Whether a line such as `# run 3` or `--- Replication 3 (seed 42) ---` heads a replication."""
    return bool(re.fullmatch(rf"\W*({_RUN}|seed|trial)[\W_]*\d+(\W+(of|seed)\W*\d+)*\W*", line.lower()))


def ranked(names: Sequence[str], role: str) -> list[int]:
    """The positions of the names that suit a role, the surest first."""
    keys = [key(name) for name in names]
    return [at for pattern in _PATTERNS[role] for at, word in enumerate(keys) if pattern.fullmatch(word)]


def families(names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of names that differ only in their numbering, under the stem that they share.

    `rho0.8_run1` and `rho0.9_run1` stay apart, as long as that leaves each with others of its kind,
    and `rho0.8` and `rho0.9` always do.
    """
    folded = [fold(name) for name in names]
    if len(names) > 2 and all(re.fullmatch("[a-z]{1,2}", name) for name in folded) and "a" in folded:
        return {"": list(range(len(names)))}  # a spreadsheet's A, B, C
    if all(not name or name.isdigit() for name in folded):  # a transposed table may have very many
        return {"": list(range(len(names)))} if names else {}
    by_run: dict[str, list[int]] = defaultdict(list)
    by_digits: dict[str, list[int]] = defaultdict(list)
    numbered = set()
    for at, name in enumerate(folded):
        is_setting = re.search(r"[^\W\d].*\d\.\d", name) and not _RUN_NUMBER.search(name)
        bare = name if is_setting else key(re.sub(r"\d+", " ", name))
        stem, count = _RUN_NUMBER.subn(r"\1 ", name)
        stem = re.sub(r"[^\w.]+|_", " ", stem).strip(" .") if count and re.search(r"\d", stem) else bare
        if count:
            numbered.add(stem)
        by_run[stem].append(at)
        by_digits[bare].append(at)
    return dict(by_run if all(len(by_run[stem]) > 1 for stem in numbered) else by_digits)


def natural(name: str) -> tuple[tuple[int, str], ...]:
    """A sort key that puts `run2` before `run10`."""
    return tuple((int(digits or -1), text) for digits, text in re.findall(r"(\d{1,30})|(\D+)", fold(name)))
