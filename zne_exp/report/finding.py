"""What a comparison shows, in plain words: which model to use, how sure that is, and what bounds did."""

import math
from collections.abc import Sequence

from zne_exp.analysis.advice import always_gaining, recommended, times_best
from zne_exp.analysis.bootstrap import ALPHA
from zne_exp.analysis.matching import Row
from zne_exp.analysis.ranking import Ranking, Standing
from zne_exp.analysis.settings import StudySetting
from zne_exp.analysis.study import Study
from zne_exp.report.text import counted, listed, number, percent, printable, span
from zne_exp.report.wording import how_sure

_MOST_SETTINGS = 8
_NEAR = 1.5
"""A run with more than this multiple of the best error is no fair choice, even if that may be chance."""


def finding(study: Study, agreement: Sequence[str] = ()) -> list[str]:
    """Return paragraphs, of which the first is the advice. With no ideal values, that is the `agreement`."""
    if not study.rankings:
        paragraphs = [*agreement, *_unranked(study)]
    elif len(study.rankings) == 1:
        ((setting, chosen),) = recommended(study.rankings).items()
        paragraphs = _one_setting(study.rankings[setting], chosen)
    else:
        paragraphs = _many_settings(study)
    return [printable(paragraph) for paragraph in (*paragraphs, _bounding(study)) if paragraph]


def best_by_setting(study: Study) -> str:
    """Return lines for the terminal, if the settings are several and not too many."""
    if not 1 < len(study.rankings) <= _MOST_SETTINGS:
        return ""
    lines = [printable(_setting_line(*item)) for item in study.rankings.items()]
    title = f"The best of each setting, with its mean absolute error (and that with {study.baseline.phrase}):"
    return "\n".join([title, *lines])


def caveats(study: Study) -> list[str]:
    notes = []
    if len(study.settings) > 1:
        notes.append(
            f"The runs fitted {len(study.settings)} different tables of measurements, called settings here. "
            "Runs are ranked and paired only within a setting."
        )
    if study.rankings and (unranked := [each.label for each in study.settings if each not in study.rankings]):
        notes.append(
            f"Left out of the advice, for want of ideal values or of estimates: {'; '.join(unranked)}."
        )
    if study.unpaired and len({row["bounded"] for row in study.runs}) > 1:
        names = listed(list(dict.fromkeys(entry.method for entry in study.unpaired)))
        notes.append(
            "No bounded or unbounded partner on the same measurements for "
            f"{counted(len(study.unpaired), 'runs')} ({names})."
        )
    if repeats := sum(row["repeat"] for row in study.runs):
        notes.append(f"Repeats of another run, listed but not counted again: {counted(repeats, 'runs')}.")
    return notes


def _unranked(study: Study) -> list[str]:
    fitted = [row for row in study.runs if row["coverage"]]
    if not fitted:
        return ["No run has an estimate, so there is nothing to compare. Each run's own report says why."]
    unsound = [row for row in fitted if row["coverage"] < 1 or row["unphysical_rate"]]
    paragraph = (
        "With no ideal values to compare estimates with, the data cannot say which model is the most "
        "accurate. To learn that, compare them on similar circuits whose values you know."
    )
    if unsound:
        paragraph += f" In some cases, {counted(len(unsound), 'runs')} failed or left the physical range."
    return [paragraph]


def _one_setting(ranking: Ranking, chosen: Standing) -> list[str]:
    if not chosen.gain.low > 0:
        chosen = ranking.best
    method, alone = chosen.entry.method, len(ranking.standings) == 1
    baseline = ranking.baseline
    errors = f"{number(chosen.error.value)}, against {number(ranking.baseline_mae)} with {baseline.phrase}"
    if chosen.gain.low > 0:
        advice = f"Use {method}: its mean absolute error is {errors}."
    elif chosen.gain.value > 0:
        advice = f"The lowest mean absolute error is that of {method}: {errors}. That is not a proven gain."
        advice += f" Measure more {ranking.unit} before you rely on it."
    else:
        advice = f"No model here beats {baseline.phrase}. The best, {method}, has an error of {errors}."
        advice += f" Quote the {baseline.adjective} values, or look for the cause in the runs' flags."
    sure = how_sure(chosen.gain, ranking.clusters, ranking.unit)
    if chosen.gain.is_known and not alone:
        sure += f" The interval allows for having picked the best of {len(ranking.standings)} runs."
    if chosen is ranking.best:
        return [advice, sure, " ".join(filter(None, [_lead(ranking), _failures([chosen])]))]
    margin = "by less than 1%" if times_best(chosen, ranking) < 1.01 else _may_be_chance(chosen, ranking)
    aside = f"The lowest error is that of {_scored(ranking.best)}, but {margin}. {_failures([ranking.best])}"
    return [f"{advice} {_failures([chosen])}".strip(), sure, aside.strip()]


def _lead(ranking: Ranking) -> str:
    if len(ranking.standings) == 1:
        return "No other model was scored on these measurements."
    second = ranking.standings[1]
    if not second.behind.is_known:
        few = counted(ranking.clusters, ranking.unit)
        return f"Next comes {_scored(second)}. With only {few}, the order may be chance."
    if not ranking.rivals:
        lead = span(second.behind)
        return f"It is clearly better than every other run: the next, {_scored(second)}, is behind by {lead}."
    near = [rival for rival in ranking.rivals if times_best(rival, ranking) <= _NEAR]
    far = [rival for rival in ranking.rivals if rival not in near]
    sample, sentences = counted(ranking.clusters, ranking.unit), []
    if near:
        sentences.append(
            f"It is not clearly better than {listed(list(map(_scored, near)))}: over {sample}, the 95% "
            f"interval for its lead{' over the first' * (len(near) > 1)} is {span(near[0].behind)}. "
            f"Any of these will do, and more {ranking.unit} could tell them apart."
        )
    if far:
        cause = f"the gap varies widely over the {sample}"
        if far[0].fitted_mae > 3 * far[0].median_error:
            median = number(far[0].median_error)
            cause = f"a few large misses make the gap: that run's median error is {median}"
        sentences.append(
            f"Prefer it to {listed(list(map(_scored, far)))} as the safer choice. The 95% interval for its "
            f"lead{' over the first' * (len(far) > 1)} includes zero only because {cause}."
        )
    return " ".join(sentences)


def _scored(standing: Standing) -> str:
    return f"{standing.entry.method} ({number(standing.error.value)})"


def _may_be_chance(standing: Standing, ranking: Ranking) -> str:
    sample = counted(ranking.clusters, ranking.unit)
    if not standing.behind.is_known:
        return f"with only {sample} that may be chance"
    return f"not clearly: over {sample}, the 95% interval for its lead is {span(standing.behind)}"


def _failures(standings: list[Standing]) -> str:
    at_worst = "up to " if len(standings) > 1 else ""
    sentences = []
    if failed := 1 - min(standing.coverage for standing in standings):
        sentences.append(
            f"It has no estimate for {at_worst}{percent(failed)} of the results, where the value that the "
            "fit started from is scored."
        )
    if unphysical := max(standing.unphysical_rate for standing in standings):
        sentences.append(f"Of its estimates, {at_worst}{percent(unphysical)} are unphysical.")
    return " ".join(sentences)


def _many_settings(study: Study) -> list[str]:
    chosen = recommended(study.rankings)
    standings, total = list(chosen.values()), len(chosen)
    method, baseline = standings[0].entry.method, study.baseline
    helps, harms = sum(own.gain.low > 0 for own in standings), sum(own.gain.high < 0 for own in standings)
    record = f"clearly beats {baseline.phrase} in {helps} of {counted(total, 'settings')}"
    if harms:
        record += f", and is clearly worse than that in {harms}"
    contested = {
        setting: own for setting, own in chosen.items() if len(study.rankings[setting].standings) > 1
    }
    if all(ranking.best.gain.value <= 0 for ranking in study.rankings.values()):
        advice = f"No model here beats {baseline.phrase}, in any of {len(study.rankings)} settings."
    elif not contested:
        advice = f"No two models were scored on the same measurements as {method}, which {record}."
    elif 2 * helps > total and not harms:
        advice = f"Use {method}: it is the best choice overall, and {record}."
    elif all(own.gain.value > 0 for own in standings):
        advice = (
            f"The best overall is {method}. Its error is below the {baseline.adjective} one in every "
            f"setting, and the gain is shown to be more than chance in {helps} of {total}."
        )
    elif steady := always_gaining(study.rankings):
        advice = (
            f"The best on average, {method}, {record}. For an error below the {baseline.adjective} one in "
            f"every setting, there is {listed(steady)}."
        )
    else:
        advice = f"No model is a safe choice in every setting. The best overall, {method}, {record}."
    sure = _overall_lead(contested, study) if contested else []
    units = sorted({ranking.unit for ranking in study.rankings.values() if ranking.best.gain.is_known})
    if units:
        sure.append(f"'Clearly' rests on 95% intervals that resample {' or '.join(units)}.")
    if "repetitions" in units:
        sure.append("Where the circuits are too few to resample, that holds for them alone.")
    if unsure := sum(not ranking.best.gain.is_known for ranking in study.rankings.values()):
        sure.append(f"In {counted(unsure, 'settings')} the circuits are too few to rule out chance.")
    return [advice, " ".join(filter(None, [_error_range(chosen, study), _failures(standings), *sure]))]


def _error_range(chosen: dict[StudySetting, Standing], study: Study) -> str:
    def extent(errors: list[float]) -> str:
        return " to ".join(dict.fromkeys([number(min(errors)), number(max(errors))]))

    own = extent([standing.error.value for standing in chosen.values()])
    before = extent([study.rankings[setting].baseline_mae for setting in chosen])
    method = next(iter(chosen.values())).entry.method
    return f"The mean absolute error of {method} is {own}, against {before} with {study.baseline.phrase}."


def _overall_lead(contested: dict[StudySetting, Standing], study: Study) -> list[str]:
    worst = max(times_best(own, study.rankings[setting]) for setting, own in contested.items())
    if worst <= 1 + 1e-6:
        sentences = ["No other model has a lower error on the same measurements."]
    else:
        beaten = sum(own.behind.low > 0 for own in contested.values())
        excess = f"{percent(worst - 1)} above" if worst < 2 else f"{number(worst)} times"
        sentences = [
            f"Its error is at most {excess} a setting's best, and clearly behind it in {beaten or 'none'} of "
            f"{counted(len(contested), 'settings')}."
        ]
    contenders = [
        [
            each.entry.method
            for each in (ranking.best, *ranking.rivals)
            if each is not contested[setting] and times_best(each, ranking) <= _NEAR
        ]
        for setting, ranking in study.rankings.items()
        if setting in contested
    ]
    if level := [method for method in contenders[0] if all(method in others for others in contenders)]:
        sentences.append(f"Never clearly behind the best, and so fair choices too: {listed(level)}.")
    return sentences


def _bounding(study: Study) -> str:
    tests = [row for row in study.tests if row["pairs"]]
    if not tests:
        return ""
    pairs = sum(row["pairs"] for row in tests)
    wins, losses = (
        sum(round(row[rate] * row["pairs"]) for row in tests) for rate in ("win_rate", "loss_rate")
    )
    if not wins + losses:
        return f"Bounding changed nothing in {counted(pairs, 'matched pairs')}."
    bounded, unbounded = (
        number(sum(row[f"{side}_mae"] * (row["pairs"] / pairs) for row in study.pairs if row["pairs"]))
        for side in ("bounded", "unbounded")
    )
    tally = (
        f"Bounded fits beat unbounded ones in {percent(wins / pairs)} of {counted(pairs, 'matched pairs')} "
        f"and lost in {percent(losses / pairs)}, with a mean absolute error of {bounded} against "
        f"{unbounded}."
    )
    return " ".join(filter(None, [tally, _significance(tests), _clipping(study.baselines)]))


def _significance(tests: list[Row]) -> str:
    groups = counted(len(tests), "groups")
    if not (favoured := [row["favours"] for row in tests if row["p_holm"] < ALPHA]):
        smallest_p = 2.0 ** (1 - max(row["pairs"] for row in tests))
        why = ", nor could it with so few pairs in each" if smallest_p * len(tests) >= ALPHA else ""
        return f"The Wilcoxon test with Holm's correction finds no difference in {groups}{why}."
    text = (
        f"The Wilcoxon test with Holm's correction favours bounded in {favoured.count('bounded')} of "
        f"{groups} and unbounded in {favoured.count('unbounded')}"
    )
    if any(row["clusters"] < row["pairs"] for row in tests):
        remaining = sum(row["cluster_p_holm"] < ALPHA for row in tests)
        text += f"; on circuits' means, which are independent, it finds a difference in {remaining}"
    return f"{text}."


def _clipping(baselines: list[Row]) -> str:
    rows = [row for row in baselines if not math.isnan(row.get("gain_over_clipping_low", math.nan))]
    better = sum(row["gain_over_clipping_low"] > 0 for row in rows)
    worse = sum(row["gain_over_clipping_high"] < 0 for row in rows)
    if not rows:
        return ""
    return (
        f"Against simply clipping the unbounded estimate, bounding is clearly better in {better} of "
        f"{counted(len(rows), 'comparisons')} and clearly worse in {worse}."
    )


def _setting_line(setting: StudySetting, ranking: Ranking) -> str:
    best, before = ranking.best, number(ranking.baseline_mae)
    return f"  {setting.label}: {best.entry.method}, {number(best.error.value)} ({before})"
