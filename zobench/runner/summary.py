"""The few lines that end a run."""

import math
from collections import Counter, defaultdict
from statistics import fmean, stdev

from zobench.config.setting import Setting
from zobench.runner.campaign import Campaign
from zobench.store.labels import case_labels, method_labels
from zobench.store.rows import Row

_SHOWN = 12  # settings of each case


def _line(rows: list[Row]) -> tuple[tuple[float, float], str]:
    """The rank and the text of one setting's result."""
    values = [float(row["obj"]) for row in rows if row["status"] == "ok"]
    faults = Counter(row["status"] for row in rows if row["status"] != "ok")
    text = f"{fmean(values):.4f}" if values else "no result"
    text = f"{fmean(values):.4g}" if values and not 0.01 <= abs(fmean(values)) < 1e6 else text
    text += f" ± {stdev(values):.3g}" if len(values) > 1 else ""
    text += "".join(f"  [{count} of {len(rows)} {status}]" for status, count in faults.items())
    return (faults.total(), fmean(values) if values else math.inf), text


def summary(campaign: Campaign) -> str:
    cases: dict[str, list[Setting]] = defaultdict(list)
    for setting in campaign.finals:
        cases[setting.case_id].append(setting)
    titles = case_labels([settings[0].columns for settings in cases.values()])
    seeds, lines = campaign.plan.seeds, []
    for title, settings in list(zip(titles, cases.values(), strict=True))[:_SHOWN]:
        labels = method_labels([setting.columns for setting in settings], with_chosen=True)
        results = sorted(zip((_line(campaign.rows(s, seeds)) for s in settings), labels, strict=True))
        width = max(len(label) for _, label in results[:_SHOWN])
        lines.append(f"{title}: obj, mean ± sd over {len(seeds)} seed{'s' * (len(seeds) > 1)}")
        lines += [f"  {label:{width}}  {text}" for (_, text), label in results[:_SHOWN]]
        if len(results) > _SHOWN:
            lines.append(f"  … and {len(results) - _SHOWN:,} more settings")
    if len(cases) > _SHOWN:
        lines.append(f"… and {len(cases) - _SHOWN:,} more cases")
    statuses = Counter(campaign.folder.rows[run_id]["status"] for run_id in campaign.folder.expected)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    lines.append(f"{statuses.total():,} runs ({counts}); {campaign.made:,} new, {campaign.reused:,} reused.")
    return "\n".join(lines)
