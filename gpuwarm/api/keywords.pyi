"""The public keywords, for editors and type checkers. `python scripts/reference.py` writes this."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

class _Shared(TypedDict, total=False):
    value: str | int | Iterable[str | int] | None
    """The measure or measures to judge, separated by commas."""
    replication: str | int | None
    """The column that tells replications apart."""
    time: str | int | None
    """The column of model times."""
    interval: float | None
    """Make one observation of each time interval of this width."""
    layout: str | None
    """wide, transposed, long or single, where the layout cannot be told."""
    aggregate: str | None
    """What an interval gives: mean, rate or time-average."""
    scenario: str | int | Iterable[str | int] | None
    """The column or columns that tell scenarios apart."""
    where: str | Iterable[str] | Mapping[str, Any] | None
    """Use only the rows with this value."""
    between: Iterable[str] | None
    """In an event log, judge the time from one event to another."""
    missing: float | Iterable[str | float] | None
    """What stands for a missing value, such as -999."""
    decimal: str | None
    """The decimal mark, where the file does not show it."""
    format: str | None
    """The program that wrote the file, where it is not recognised; table for none."""
    set: Mapping[str, Any] | None
    """Parameters of the model or simulator."""
    replications: int | None
    """Replications in each experiment. Default: 100, or what the method needs."""
    observations: int | None
    """The run length. No method looks past it."""
    max_observations: int | None
    """Where a sequential method gives up."""
    until: float | None
    """The run length of a simulator, in model time."""
    timeout: float | None
    """End a call of your simulator, rule or test that takes longer."""
    seed: int | None
    """From 0 to 2^64 - 1. Default: fresh and reported; for data, 0."""
    precision: int | None
    """The floating-point width of a model. Default: 32."""
    method: str | Callable[..., Any] | None
    """add, asd, auto, chodera, coupling, crossing, eickhoff, fishman, fixed, ksample, mser5, none, relaxation,
    schruben, schruben2, tolerance, welch, yucesan, yucesan2; an installed package's; or your own rule, as file.py:name.
    Default: auto, unless `tolerance` is given."""
    options: Mapping[str, Any] | None
    """Options of your own rule."""
    tolerance: float | None
    """The distance from the steady state that may remain, at 95% confidence. (0.05 for coupling, tolerance)"""
    period: float | str | None
    """The length of the steady state's cycle, or auto: in model time, or in observations if there is none. (for auto,
    tolerance)"""
    test: str | Callable[..., Any] | None
    """The two-sample test: ks, ad, or your own as file.py:name. (ks for add, asd; ad for eickhoff, ksample)"""
    alpha: float | None
    """The level of each test. (0.05 for add, asd, eickhoff, fishman, ksample, schruben, schruben2, welch, yucesan; 0.5
    for yucesan2)"""
    ratio: int | str | None
    """Samples after a candidate for each one up to it, or auto. (10 for add, eickhoff, ksample)"""
    cautious: bool | None
    """Delete everything that was seen during detection. (for add, eickhoff, ksample)"""
    safety: float | None
    """The share of later samples that may differ. (0.05 for add; 0.02 for asd)"""
    crossings: int | None
    """How often the deleted observations must cross their mean. (25 for crossing, schruben, schruben2)"""
    batch_size: int | None
    """The observations in a batch, to begin with. (5 for mser5; 500 for yucesan; 100 for yucesan2)"""
    batches: int | None
    """The number of batches. (30 for yucesan; 50 for yucesan2)"""
    shuffles: int | None
    """The random orders of the batches in each test. (999 for yucesan, yucesan2)"""
    correlation: float | None
    """Batches grow until their lag-1 correlation is below this. (0.5 for yucesan, yucesan2)"""
    search: str | None
    """Which minimum to take: half, whole or first. (half for mser5)"""
    share: float | None
    """The share of the run to delete. (0.1 for fixed)"""
    window: int | None
    """The observations in a window. Default: chosen from the model or the run length. (for schruben, schruben2,
    welch)"""
    load: float | None
    """The rho of the single-server queue behind your data or simulator. (for relaxation)"""
    variability: float | None
    """That queue's mean squared coefficient of variation of gaps and services; M/M/1 has 1. (1.0 for relaxation)"""
    out: str | PathLike[str] | None
    """Write the result to a .json file."""
    plot: str | PathLike[str] | None
    """Draw the result: .png, .svg or .pdf."""
    plot_kind: str | Iterable[str] | None
    """The panels to draw, such as fan,heatmap,curve,welch,cycle."""
    report: str | PathLike[str] | None
    """Write a self-contained HTML page."""
    backend: str | None
    """auto, cuda, native or numpy; cuda:1 picks a GPU, native:avx2 a SIMD level. Default: auto."""
    threads: int | None
    """CPU threads. Default: all cores."""
    max_memory: int | str | None
    """The memory to work in, such as 500MB. It never changes a result."""

class TwoSampleKeywords(TypedDict, total=False):
    backend: str | None
    """auto, cuda, native or numpy; cuda:1 picks a GPU, native:avx2 a SIMD level. Default: auto."""
    threads: int | None
    """CPU threads. Default: all cores."""

class CompareKeywords(_Shared, total=False):
    vary: Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]] | None
    """Parameters with their values, of which every combination is a scenario: vary={"servers": [3, 4, 5]}. Or a list
    with the parameters of each scenario."""
    best: Literal["min", "max"] | None
    """Say which scenarios could have the smallest value, or the largest."""
    warmup: float | None
    """Use this cut, and say whether it is enough. In model time if the source has times, else in observations."""
    relative_error: float | None
    """Run until each difference's interval is within this share of it."""
    absolute_error: float | None
    """Run until each difference's interval is within this much. With both, either is enough."""
    confidence: float | None
    """The probability that all the differences' intervals hold. Default: 0.95."""
    estimator: str | None
    """replications; or for one long run, spectral or batch_means. Default: spectral only for one."""
    quantiles: float | Iterable[float] | None
    """Quantiles to estimate as well as the mean, such as 0.5,0.9."""
    above: float | Iterable[float] | None
    """Also estimate the probability of a value above each."""
    sd: bool | None
    """Also estimate the standard deviation."""
    curve: bool | None
    """Add the curve behind the decision to the result."""

class DetectKeywords(_Shared, total=False):
    curve: bool | None
    """Add the curve behind the decision to the result."""

class EstimateKeywords(_Shared, total=False):
    warmup: float | None
    """Use this cut, and say whether it is enough. In model time if the source has times, else in observations."""
    relative_error: float | None
    """Run until each interval is within this share of its estimate. Default: 0.05."""
    absolute_error: float | None
    """Run until each interval is within this much. With both, either is enough."""
    confidence: float | None
    """The level of each interval. Default: 0.95."""
    estimator: str | None
    """replications; or for one long run, spectral or batch_means. Default: spectral only for one."""
    quantiles: float | Iterable[float] | None
    """Quantiles to estimate as well as the mean, such as 0.5,0.9."""
    above: float | Iterable[float] | None
    """Also estimate the probability of a value above each."""
    sd: bool | None
    """Also estimate the standard deviation."""
    curve: bool | None
    """Add the curve behind the decision to the result."""

class ExactKeywords(TypedDict, total=False):
    tolerance: float | None
    """What may remain: a distance, or a fraction of the steady-state value or, if that is 0, of the standard deviation.
    Default: 0.05."""
    measure: str | None
    """distance, mean, variance, or a quantile such as q0.9. Default: distance."""
    at: ArrayLike | None
    """Tabulate these observations, numbered from 1."""
    quantiles: ArrayLike | None
    """The quantiles to report. Default: 0.5,0.9."""
    cdf: ArrayLike | None
    """Add the probability of at most each of these values to the table."""
    value: str | None
    """One of a model's several measures, such as station2 of a network."""
    set: Mapping[str, Any] | None
    """Parameters of the model."""

class RankKeywords(TypedDict, total=False):
    replications: float | Iterable[float] | None
    """The numbers of runs to try. Default: 1,3,10,30."""
    processes: int | None
    """How many, taken from the four families in turn. Default: 200."""
    first: int | None
    """The number of each family's first process."""
    experiments: int | None
    """Of each process, for each method and number of runs. Default: 10."""
    table: str | PathLike[str] | None
    """Write the table: .csv, .md, .tex or .json."""
    timeout: float | None
    """End a call of your simulator, rule or test that takes longer."""
    seed: int | None
    """From 0 to 2^64 - 1. Default: the folder's, or else fresh."""
    tolerance: float | None
    """The distance from the steady state that may remain, at 95% confidence. (0.05 for coupling, tolerance)"""
    period: float | str | None
    """The length of the steady state's cycle, or auto: in model time, or in observations if there is none. (for auto,
    tolerance)"""
    test: str | Callable[..., Any] | None
    """The two-sample test: ks, ad, or your own as file.py:name. (ks for add, asd; ad for eickhoff, ksample)"""
    alpha: float | None
    """The level of each test. (0.05 for add, asd, eickhoff, fishman, ksample, schruben, schruben2, welch, yucesan; 0.5
    for yucesan2)"""
    ratio: int | str | None
    """Samples after a candidate for each one up to it, or auto. (10 for add, eickhoff, ksample)"""
    cautious: bool | None
    """Delete everything that was seen during detection. (for add, eickhoff, ksample)"""
    safety: float | None
    """The share of later samples that may differ. (0.05 for add; 0.02 for asd)"""
    crossings: int | None
    """How often the deleted observations must cross their mean. (25 for crossing, schruben, schruben2)"""
    batch_size: int | None
    """The observations in a batch, to begin with. (5 for mser5; 500 for yucesan; 100 for yucesan2)"""
    batches: int | None
    """The number of batches. (30 for yucesan; 50 for yucesan2)"""
    shuffles: int | None
    """The random orders of the batches in each test. (999 for yucesan, yucesan2)"""
    correlation: float | None
    """Batches grow until their lag-1 correlation is below this. (0.5 for yucesan, yucesan2)"""
    search: str | None
    """Which minimum to take: half, whole or first. (half for mser5)"""
    share: float | None
    """The share of the run to delete. (0.1 for fixed)"""
    window: int | None
    """The observations in a window. Default: chosen from the model or the run length. (for schruben, schruben2,
    welch)"""
    load: float | None
    """The rho of the single-server queue behind your data or simulator. (for relaxation)"""
    variability: float | None
    """That queue's mean squared coefficient of variation of gaps and services; M/M/1 has 1. (1.0 for relaxation)"""
    out: str | PathLike[str] | None
    """Keep the sweep here, to resume it."""
    plot: str | PathLike[str] | None
    """Draw the result: .png, .svg or .pdf."""
    report: str | PathLike[str] | None
    """Write a self-contained HTML page."""
    backend: str | None
    """auto, cuda, native or numpy; cuda:1 picks a GPU, native:avx2 a SIMD level. Default: auto."""
    threads: int | None
    """CPU threads. Default: all cores."""
    max_memory: int | str | None
    """The memory to work in, such as 500MB. It never changes a result."""
    scheduler: Any | None
    """Run on Dask: a scheduler's address, a Client, or local to start a cluster on this machine."""

class SimulateKeywords(TypedDict, total=False):
    set: Mapping[str, Any] | None
    """Parameters of the model or simulator."""
    until: float | None
    """The run length of a simulator, in model time."""
    seed: int | None
    """From 0 to 2^64 - 1. Default: fresh."""
    precision: int | None
    """The floating-point width of a model. Default: 32."""
    replications: int | None
    """How many to run. Default: 100."""
    observations: int | None
    """The length of each. Default: 1000."""
    experiment: int | None
    """Which experiment of a study with this seed, counted from 0."""
    extend: bool | None
    """Double a simulator's runs until they are long enough, as a study without a run length does."""
    max_observations: int | None
    """With `extend`: that study's limit."""
    value: str | int | Iterable[str | int] | None
    """The measures to keep, of a model that has several. Default: all."""
    time: str | int | None
    """The column of model times."""
    interval: float | None
    """Make one observation of each time interval of this width."""
    layout: str | None
    """wide, transposed, long or single, where the layout cannot be told."""
    aggregate: str | None
    """What an interval gives: mean, rate or time-average."""
    where: str | Iterable[str] | Mapping[str, Any] | None
    """Use only the rows with this value."""
    between: Iterable[str] | None
    """In an event log, judge the time from one event to another."""
    missing: float | Iterable[str | float] | None
    """What stands for a missing value, such as -999."""
    decimal: str | None
    """The decimal mark, where the file does not show it."""
    out: str | PathLike[str] | None
    """A .npy, .npz, .csv or .parquet file to write."""
    backend: str | None
    """auto, cuda, native or numpy; cuda:1 picks a GPU, native:avx2 a SIMD level. Default: auto."""
    threads: int | None
    """CPU threads. Default: all cores."""
    max_memory: int | str | None
    """The memory to work in, such as 500MB. It never changes a result."""

class StudyKeywords(_Shared, total=False):
    experiments: int | None
    """Independent detections. Default: 1000."""
    quantiles: float | Iterable[float] | None
    """More quantiles of the cut, over all experiments, such as 0.5,0.999."""
    warmup: float | None
    """Use this cut, and say whether it is enough. In model time if the source has times, else in observations."""
    relative_error: float | None
    """Run until each interval is within this share of its estimate. Default: 0.05."""
    absolute_error: float | None
    """Run until each interval is within this much. With both, either is enough."""
    confidence: float | None
    """The level of each interval. Default: 0.95."""
    estimator: str | None
    """replications; or for one long run, spectral or batch_means. Default: spectral only for one."""
    statistic: str | None
    """Estimate this in each experiment, as estimate does: mean, sd, q0.9 or P(>10)."""
    truth: float | None
    """The statistic's true value. Default: theory's."""
    scheduler: Any | None
    """Run on Dask: a scheduler's address, a Client, or local to start a cluster on this machine."""

class SummaryKeywords(TypedDict, total=False):
    out: str | PathLike[str] | None
    """Write the table: .csv, .md, .tex or .json."""
    plot: str | PathLike[str] | None
    """Draw the result: .png, .svg or .pdf."""
    report: str | PathLike[str] | None
    """Write a self-contained HTML page."""
    x: str | None
    """The column to plot against. Default: the one with most values."""
    y: str | None
    """The figure to plot. Default: mse, or mean_cut without it."""

class SweepKeywords(TypedDict, total=False):
    report: str | PathLike[str] | None
    """Write a self-contained HTML page."""
    backend: str | None
    """auto, cuda, native or numpy; cuda:1 picks a GPU, native:avx2 a SIMD level. Default: auto."""
    threads: int | None
    """CPU threads. Default: all cores."""
    max_memory: int | str | None
    """The memory to work in, such as 500MB. It never changes a result."""
    scheduler: Any | None
    """Run on Dask: a scheduler's address, a Client, or local to start a cluster on this machine."""
